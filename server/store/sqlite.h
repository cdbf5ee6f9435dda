// A Database in one SQLite file.

#pragma once

#include <absl/status/statusor.h>

#include <filesystem>
#include <memory>

#include "server/store/database.h"

namespace faltung::store {

// Creates the file if there is none, for its owner alone. A file of another program or of a newer
// release is refused untouched. No filter is read, so this takes the same time however many there
// are.
absl::StatusOr<std::unique_ptr<Database>> OpenSqlite(const std::filesystem::path& path);

// Opens a database without a file, which holds at most 1 GiB. Its readers do wait for a writer.
absl::StatusOr<std::unique_ptr<Database>> OpenSqliteInMemory();

}  // namespace faltung::store
