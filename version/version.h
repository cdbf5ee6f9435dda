// The version of Faltung that a program was built from. Any thread may call these.

#pragma once

#include <string>

namespace faltung {

// The three numbers of the release, with dots between them.
std::string Version();

// What --version prints: "PROGRAM VERSION", and then " (commit HASH)" if the commit is known.
// Scripts read the version as the second word.
std::string VersionLine(const std::string& program);

}  // namespace faltung
