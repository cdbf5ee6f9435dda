#include "client/cli/backup.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>
#include <glob.h>

#include <algorithm>
#include <filesystem>
#include <string>
#include <vector>

#include "client/cli/tracks.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// A shell sorts a pattern's matches by bytes or by the rules of a language, which go by letters and
// digits first. Some can sort numbers by their value.
bool AreSortedSomehow(const std::vector<std::string>& paths) {
  const auto letters_of = [](std::string path) {
    std::erase_if(path, [](char c) { return absl::ascii_ispunct(c) || c == ' '; });
    return absl::AsciiStrToLower(path);
  };
  // Only the shell's locale knows where other alphabets go.
  const auto is_ascii = [](const std::string& path) {
    return std::ranges::all_of(path, absl::ascii_isascii);
  };
  return std::ranges::is_sorted(paths) || std::ranges::is_sorted(paths, {}, letters_of) ||
         std::ranges::is_sorted(paths, IsNaturallyBefore) || !std::ranges::all_of(paths, is_ascii);
}

// Counts the matches of the narrowest pattern for these paths that has at most one star for each
// folder and for the name, such as "cd*/*.wav". Gives 0 if the paths differ in depth.
size_t CountMatchesOfNarrowestPattern(const std::vector<std::string>& paths) {
  std::vector<std::vector<std::string>> parts;
  parts.reserve(paths.size());
  for (const std::string& path : paths) parts.push_back(absl::StrSplit(path, '/'));
  std::string pattern;
  for (size_t depth = 0; depth < parts.front().size(); ++depth) {
    const std::string& first = parts.front()[depth];
    std::string start = first;
    std::string end = std::filesystem::path(first).extension();
    bool differs = false;
    for (const std::vector<std::string>& other : parts) {
      if (other.size() != parts.front().size()) return 0;
      start.erase(std::ranges::mismatch(start, other[depth]).in1, start.end());
      if (!other[depth].ends_with(end)) end.clear();
      differs |= other[depth] != first;
    }
    if (depth > 0) pattern += '/';
    for (const char c : start) pattern += {'\\', c};
    if (differs) pattern += "*" + end;
  }
  glob_t matches{};
  const size_t count =
      glob(pattern.c_str(), GLOB_NOSORT, nullptr, &matches) == 0 ? matches.gl_pathc : 0;
  globfree(&matches);
  return count;
}

}  // namespace

bool MayBeOnePattern(const ApplyOptions& options) {
  const std::vector<std::string>& files = options.source.files;
  std::error_code error;
  if (files.size() < 2 || !std::filesystem::is_regular_file(options.output, error)) return false;
  std::vector<std::string> paths(files.begin() + 1, files.end());
  paths.insert(paths.end(), {options.inputs.front(), options.output});
  const auto is_like_output = [&](const std::string& path) {
    return FolderOf(path) == FolderOf(options.output) &&
           ExtensionOf(path) == ExtensionOf(options.output);
  };
  // Files in several folders or formats are the usual case, so they need stronger evidence.
  return options.inputs.front() != options.output && AreSortedSomehow(paths) &&
         (std::ranges::all_of(paths, is_like_output) ||
          CountMatchesOfNarrowestPattern(paths) == paths.size());
}

absl::Status KeepBackupIfInDoubt(const ApplyOptions& options) {
  namespace fs = std::filesystem;
  const std::string& path = options.output;
  std::error_code error;
  if (!IsRegularFile(path) || !fs::is_regular_file(path, error)) return absl::OkStatus();
  const bool is_filter =
      std::ranges::count(options.all_filter_files(), IdentityOf(path), IdentityOf) > 0;
  if (!is_filter && !MayBeOnePattern(options)) return absl::OkStatus();
  std::string backup;
  for (int number = 1; backup.empty() || fs::exists(fs::symlink_status(backup, error)); ++number)
    backup = fmt::format("{}.~{}~", path, number);
  fs::create_hard_link(fs::canonical(path, error), backup, error);
  // Not every file system has links.
  if (error) fs::copy_file(path, backup, error);
  if (error) return SystemError("write the backup", backup, error.value());
  Notify(Warning("{} {}, so the old file is kept as {}. To filter several files, give --out-dir",
                 path,
                 is_filter ? "is both the output and a filter file"
                           : "is the output, but may be an input that a pattern has matched",
                 backup));
  return absl::OkStatus();
}

}  // namespace faltung::cli
