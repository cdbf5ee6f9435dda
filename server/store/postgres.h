// A Database in PostgreSQL, which any number of servers can share. While it is down, calls fail
// with UNAVAILABLE within ten seconds, and the first call after its return connects again.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/store/database.h"

namespace faltung::store {

// Creates the tables if there are none, even if other servers do so at the same time. Those of a
// newer release are refused untouched. No status holds the URL's password.
absl::StatusOr<std::unique_ptr<Database>> OpenPostgres(const std::string& url);

// The user, the host, the port and the database of a URL, for the log. Fails if it does not parse.
absl::StatusOr<std::string> DescribePostgres(const std::string& url);

}  // namespace faltung::store
