// A thin layer over SQLite's C API: ownership, bound parameters and statuses. A connection belongs
// to one thread at a time.

#pragma once

#include <map>
#include <memory>
#include <string>

#include "server/store/database.h"

struct sqlite3;
struct sqlite3_stmt;

namespace faltung::store {

class SqliteConnection final : public Statements {
 public:
  // The file must exist.
  static absl::StatusOr<SqliteConnection> Open(const std::string& path);

  // Each statement is prepared only once.
  absl::Status Query(const std::string& sql, Parameters parameters, Visit visit) override;

  // Runs several statements without parameters.
  absl::Status ExecuteScript(const std::string& sql);

  // Runs `body` in a transaction, which is committed if `body` succeeds, and otherwise rolled back.
  absl::Status Write(absl::FunctionRef<absl::Status()> body);

  // Sets whether closing the last connection moves the write-ahead log into the file, as it does by
  // default.
  void set_checkpoints_on_close(bool checkpoints);

 private:
  struct Close {
    void operator()(sqlite3* database) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  explicit SqliteConnection(sqlite3* database) : database_(database) {}

  absl::Status Check(int result) const;

  std::unique_ptr<sqlite3, Close> database_;
  std::map<std::string, std::unique_ptr<sqlite3_stmt, Close>> statements_;
};

}  // namespace faltung::store
