// The connections to a PostgreSQL primary. It keeps as many as have been in use at once, and
// replaces those that are lost. Any thread may call it.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <chrono>
#include <deque>
#include <future>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "server/store/postgres_connection.h"

namespace faltung::store {

class PostgresPool {
 public:
  using Clock = std::chrono::steady_clock;
  // Sets `is_final` before it does anything that must not be done twice.
  using Use = absl::FunctionRef<absl::Status(PostgresConnection&, bool& is_final)>;

  explicit PostgresPool(std::string url) : url_(std::move(url)) {}

  // Calls `use` with a connection, and again with a new one if an old one turns out to be lost. If
  // no database answers, it gives up by `deadline`.
  absl::Status Lend(Use use, Clock::time_point deadline);

 private:
  using Attempt = std::future<absl::StatusOr<PostgresConnection>>;

  std::optional<PostgresConnection> TakeIdle();
  // `is_own` says whether this call began the attempt, so that the connection cannot be stale.
  absl::StatusOr<PostgresConnection> Connect(Clock::time_point deadline, bool& is_own);
  // Keeps the connection, unless it is lost.
  void GiveBack(PostgresConnection connection);

  const std::string url_;
  std::mutex mutex_;
  std::vector<PostgresConnection> idle_;
  std::deque<Attempt> unfinished_;  // Their callers have given up, and later ones take them over.
};

}  // namespace faltung::store
