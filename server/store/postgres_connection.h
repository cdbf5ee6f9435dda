// A thin layer over libpq: ownership, bound parameters, statuses, and a limit on every wait. A
// connection belongs to one thread at a time.

#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "server/store/database.h"

struct pg_conn;

namespace faltung::store {

class PostgresConnection final : public Statements {
 public:
  // The URL must be one that parses, or libpq's message would quote it.
  static absl::StatusOr<PostgresConnection> Open(const std::string& url);

  // Rows are visited as they arrive, so a large result takes no memory.
  absl::Status Query(const std::string& sql, Parameters parameters, Visit visit) override;

  // Runs several statements without parameters.
  absl::Status ExecuteScript(const std::string& sql);

  // Shortens the wait for the next answer.
  void ExpectAnswerBy(std::chrono::steady_clock::time_point deadline) { deadline_ = deadline; }

  // Whether the server has closed it, has left it without an answer, or has stopped being the
  // primary. It is of no more use then.
  bool is_lost() const;
  // Whether the last statement failed because it had waited too long for a lock.
  bool has_missed_a_lock() const { return error_state_ == "55P03"; }

 private:
  explicit PostgresConnection(pg_conn* connection);

  // Takes the results of what has been sent.
  absl::Status Collect(Visit visit);
  // Waits for the socket, and reads what has come.
  absl::Status Await(short events);
  bool is_read_only() const;
  absl::Status Lose(const std::string& cause);

  std::unique_ptr<pg_conn, void (*)(pg_conn*)> connection_;
  bool began_read_only_ = false;  // Only if the URL allows that.
  std::string error_state_;       // The last statement's SQLSTATE, or empty.
  std::optional<std::chrono::steady_clock::time_point> deadline_;
};

}  // namespace faltung::store
