#include "server/store/location.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_replace.h>

#include <cstdlib>
#include <filesystem>

#include "server/base/errors.h"
#include "server/store/postgres.h"
#include "server/store/sqlite.h"

namespace faltung::store {
namespace {

absl::StatusOr<std::string> MakeDefaultStorePath() {
  const char* data_home = std::getenv("XDG_DATA_HOME");
  const char* home = std::getenv("HOME");
  std::filesystem::path folder;
  if (data_home != nullptr && *data_home == '/') {
    folder = std::filesystem::path(data_home) / "faltung";
  } else if (home != nullptr && *home != '\0') {
    folder = std::filesystem::path(home) / ".local/share/faltung";
  } else {
    return Invalid("neither XDG_DATA_HOME nor HOME is set; name a file with --store");
  }
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) return Invalid("cannot create {}: {}", folder.string(), error.message());
  return folder / "filters.db";
}

// Whether the location is one of libpq's two kinds of connection string: a URL, or settings such as
// "host=db dbname=faltung". An SQLite store that exists under such a name stays the store.
bool NamesPostgres(const std::string& location) {
  if (location.starts_with("postgresql://") || location.starts_with("postgres://")) return true;
  std::error_code error;
  if (std::filesystem::is_regular_file(location, error)) return false;
  // The settings start with a keyword, and have one of those that name a server or a database.
  const std::string text =
      absl::StrReplaceAll(" " + absl::AsciiStrToLower(location), {{" =", "="}});
  const size_t after_keyword = text.find_first_not_of(" abcdefghijklmnopqrstuvwxyz_");
  if (after_keyword == std::string::npos || text[after_keyword] != '=') return false;
  for (const char* setting :
       {" host=", " hostaddr=", " port=", " service=", " dbname=", " user="}) {
    if (absl::StrContains(text, setting)) return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<OpenedDatabase> OpenDatabase(const std::string& location) {
  OpenedDatabase opened = {.name = location};
  if (NamesPostgres(location)) {
    ASSIGN_OR_RETURN(opened.name, DescribePostgres(location));
    ASSIGN_OR_RETURN(opened.database, OpenPostgres(location));
    return opened;
  }
  // A mistyped URL must not pass for a file's name, which would put its password into the log.
  if (absl::StrContains(location, ":/") || absl::StrContains(location, "password=")) {
    return Invalid("--store is neither a file nor a URL that starts with postgresql://");
  }
  if (location.empty()) {
    ASSIGN_OR_RETURN(opened.name, MakeDefaultStorePath());
  }
  ASSIGN_OR_RETURN(opened.database, OpenSqlite(opened.name));
  return opened;
}

absl::StatusOr<OpenedDatabase> OpenMemoryDatabase() {
  OpenedDatabase opened = {.name = "in memory"};
  ASSIGN_OR_RETURN(opened.database, OpenSqliteInMemory());
  return opened;
}

}  // namespace faltung::store
