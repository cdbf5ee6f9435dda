// Files without a name, which disappear when they are closed, even if the program is killed.

#ifndef FALTUNG_CLIENT_COMMON_SCRATCH_FILE_H_
#define FALTUNG_CLIENT_COMMON_SCRATCH_FILE_H_

#include <absl/status/statusor.h>

#include <string>

namespace faltung {

// Gives a descriptor for reading and writing, which the caller closes.
absl::StatusOr<int> CreateScratchFile(const std::string& folder);

// The folder that holds a path, or "." if it names none.
std::string FolderOf(const std::string& path);

}  // namespace faltung

#endif  // FALTUNG_CLIENT_COMMON_SCRATCH_FILE_H_
