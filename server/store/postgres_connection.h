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
  // The URL must parse. Otherwise libpq's error message would quote it, with its password.
  static absl::StatusOr<PostgresConnection> Open(const std::string& url);

  // Rows are visited as they arrive, so a large result takes no memory.
  absl::Status Query(const std::string& sql, Parameters parameters, Visit visit) override;

  // Runs several statements without parameters.
  absl::Status ExecuteScript(const std::string& sql);

  // Makes the wait for the next answer end at `deadline`, if that is sooner than usual.
  void ExpectAnswerBy(std::chrono::steady_clock::time_point deadline) { deadline_ = deadline; }

  // Whether the connection is unusable, because PostgreSQL has closed it, has not answered in time,
  // or has stopped being the primary.
  bool is_lost() const;
  // Whether the connection leads to a pooler such as PgBouncer. The session may then serve other
  // programs between our transactions, so it has none of our settings.
  bool is_pooled() const { return is_pooled_; }
  // Whether the last statement failed because it had waited too long for a lock.
  bool has_missed_a_lock() const { return error_state_ == "55P03"; }

 private:
  explicit PostgresConnection(pg_conn* connection);

  // Reads all results of the statements that have been sent, and visits their rows.
  absl::Status Collect(Visit visit);
  // Waits until the socket has one of these poll `events`, and lets libpq read what has arrived.
  absl::Status Await(short events);
  bool is_read_only() const;
  absl::Status Lose(const std::string& cause);

  std::unique_ptr<pg_conn, void (*)(pg_conn*)> connection_;
  bool is_pooled_ = false;
  bool began_read_only_ = false;  // Possible only if the URL overrides target_session_attrs.
  std::string error_state_;       // The last statement's SQLSTATE, or empty.
  std::optional<std::chrono::steady_clock::time_point> deadline_;
};

}  // namespace faltung::store
