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
  // Work on a connection. The function must set `is_final` before a step that must not be repeated,
  // such as a commit.
  using Use = absl::FunctionRef<absl::Status(PostgresConnection&, bool& is_final)>;

  explicit PostgresPool(std::string url) : url_(std::move(url)) {}

  // Calls `use` with a connection. If a reused connection turns out to be lost before `is_final` is
  // set, calls `use` again with a new one. Gives up by `deadline` if no database answers.
  absl::Status Lend(Use use, Clock::time_point deadline);

 private:
  using Attempt = std::future<absl::StatusOr<PostgresConnection>>;

  std::optional<PostgresConnection> TakeIdle();
  // Sets `is_own` if this call began the attempt to connect, in which case the connection cannot be
  // stale.
  absl::StatusOr<PostgresConnection> Connect(Clock::time_point deadline, bool& is_own);
  // Keeps the connection, unless it is lost.
  void GiveBack(PostgresConnection connection);

  const std::string url_;
  std::mutex mutex_;
  std::vector<PostgresConnection> idle_;
  // Attempts to connect that outlasted their callers' deadlines. Later callers take them over.
  std::deque<Attempt> unfinished_;
};

}  // namespace faltung::store
