// A Database in PostgreSQL, which any number of servers can share. While it is down, calls fail
// with UNAVAILABLE within ten seconds, and the first call after its return connects again.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/store/database.h"

namespace faltung::store {

// Creates the tables if there are none, even if other servers do so at the same time. Tables of a
// newer release are refused, and left unchanged. No error message contains the URL's password.
absl::StatusOr<std::unique_ptr<Database>> OpenPostgres(const std::string& url);

// Returns a URL's user, host, port and database, for the log. Fails if the URL does not parse.
absl::StatusOr<std::string> DescribePostgres(const std::string& url);

}  // namespace faltung::store
