// From the value of --store to a database.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/store/database.h"

namespace faltung::store {

struct OpenedDatabase {
  std::unique_ptr<Database> database;
  std::string name;  // Fit for the log.
};

// Takes a file, a PostgreSQL URL, or nothing for the file in the user's data folder.
absl::StatusOr<OpenedDatabase> OpenDatabase(const std::string& location);

// An empty one, which lasts as long as the object.
absl::StatusOr<OpenedDatabase> OpenMemoryDatabase();

}  // namespace faltung::store
