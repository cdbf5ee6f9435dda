# Run by every build: writes VERSION and the commit of the tree at ROOT into the header OUTPUT. The
# header is left alone if neither has changed.
cmake_minimum_required(VERSION 3.25)

# git archive puts the commit here, as .gitattributes asks.
set(commit "$Format:%H$")
if(NOT commit MATCHES "^[0-9a-f]+$")
  # Without --git-dir, git would search upwards, and might find another project's repository.
  execute_process(COMMAND git --git-dir=${ROOT}/.git rev-parse --quiet --verify HEAD
                  OUTPUT_VARIABLE commit OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
string(SUBSTRING "${commit}" 0 12 commit)

file(CONFIGURE OUTPUT ${OUTPUT} CONTENT [[
constexpr const char* kStampVersion = "@VERSION@";
constexpr const char* kStampCommit = "@commit@";
]])
