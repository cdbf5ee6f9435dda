#include "version/version.h"

#include "stamp.h"  // Written by stamp.cmake.

namespace faltung {

std::string Version() { return kStampVersion; }

std::string VersionLine(const std::string& program) {
  const std::string commit = kStampCommit;
  return program + " " + Version() + (commit.empty() ? "" : " (commit " + commit + ")");
}

}  // namespace faltung
