#include "server/store/postgres_pool.h"

#include "server/base/errors.h"

namespace faltung::store {

absl::Status PostgresPool::Lend(Use use, Clock::time_point deadline) {
  while (true) {
    bool is_fresh = false;
    std::optional<PostgresConnection> connection = TakeIdle();
    if (!connection) {
      ASSIGN_OR_RETURN(connection, Connect(deadline, is_fresh));
    }
    bool is_final = false;
    connection->ExpectAnswerBy(deadline);
    absl::Status status = use(*connection, is_final);
    const bool is_lost = connection->is_lost();
    GiveBack(*std::move(connection));
    if (!is_lost || is_final || is_fresh || Clock::now() >= deadline) return status;
  }
}

std::optional<PostgresConnection> PostgresPool::TakeIdle() {
  const std::lock_guard lock(mutex_);
  if (idle_.empty()) return std::nullopt;
  PostgresConnection connection = std::move(idle_.back());
  idle_.pop_back();
  return connection;
}

void PostgresPool::GiveBack(PostgresConnection connection) {
  const std::lock_guard lock(mutex_);
  if (connection.is_lost()) {
    idle_.clear();  // The idle connections lead to the same database, so they are lost too.
  } else {
    idle_.push_back(std::move(connection));
  }
}

// libpq's own time limit is for each host, and does not cover looking up names, so we connect on
// another thread. An attempt keeps running past the deadline, or it would never reach a host that
// comes late in the URL's list.
absl::StatusOr<PostgresConnection> PostgresPool::Connect(Clock::time_point deadline, bool& is_own) {
  while (true) {
    std::unique_lock lock(mutex_);
    is_own = unfinished_.empty();
    if (is_own)
      unfinished_.push_back(std::async(std::launch::async, PostgresConnection::Open, url_));
    Attempt attempt = std::move(unfinished_.front());
    unfinished_.pop_front();
    lock.unlock();
    if (attempt.wait_until(deadline) == std::future_status::timeout) {
      lock.lock();
      unfinished_.push_back(std::move(attempt));
      return absl::UnavailableError("the filter store failed: no database has answered in time");
    }
    // An earlier caller's failure says nothing about the present.
    if (auto connection = attempt.get(); is_own || connection.ok()) return connection;
  }
}

}  // namespace faltung::store
