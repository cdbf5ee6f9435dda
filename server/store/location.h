// Opens the database that --store names.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/store/database.h"

namespace faltung::store {

struct OpenedDatabase {
  std::unique_ptr<Database> database;
  std::string name;  // Has no password, so it may be logged.
};

// `location` is an SQLite file, a PostgreSQL connection string, or empty for the file in the user's
// data folder.
absl::StatusOr<OpenedDatabase> OpenDatabase(const std::string& location);

// Opens an empty database in memory, which lasts as long as the returned object.
absl::StatusOr<OpenedDatabase> OpenMemoryDatabase();

}  // namespace faltung::store
