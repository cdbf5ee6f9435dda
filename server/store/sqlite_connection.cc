#include "server/store/sqlite_connection.h"

#include <absl/cleanup/cleanup.h>
#include <sqlite3.h>

#include <system_error>

#include "server/base/errors.h"

namespace faltung::store {
namespace {

// How long to wait for another process that writes to the same file.
constexpr int kBusyMilliseconds = 30'000;

struct Bind {
  int operator()(int64_t value) const { return sqlite3_bind_int64(statement, index, value); }
  int operator()(double value) const { return sqlite3_bind_double(statement, index, value); }
  int operator()(std::string_view text) const {
    return sqlite3_bind_text64(statement, index, text.empty() ? "" : text.data(), text.size(),
                               SQLITE_STATIC, SQLITE_UTF8);
  }
  int operator()(Blob blob) const {
    if (blob.empty()) return sqlite3_bind_zeroblob(statement, index, 0);
    return sqlite3_bind_blob64(statement, index, blob.data(), blob.size(), SQLITE_STATIC);
  }

  sqlite3_stmt* statement;
  int index;
};

absl::StatusCode CodeOf(int result) {
  switch (result) {
    case SQLITE_FULL:
    case SQLITE_NOMEM:
      return absl::StatusCode::kResourceExhausted;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
      return absl::StatusCode::kDataLoss;
    case SQLITE_BUSY:
    case SQLITE_CANTOPEN:
    case SQLITE_IOERR:
      return absl::StatusCode::kUnavailable;
    default:
      return absl::StatusCode::kInternal;
  }
}

class SqliteRow final : public Row {
 public:
  explicit SqliteRow(sqlite3_stmt* statement) : statement_(statement) {}

  int64_t Integer(int column) const override { return sqlite3_column_int64(statement_, column); }
  double Real(int column) const override { return sqlite3_column_double(statement_, column); }
  Blob Bytes(int column) const override {
    const auto* data = static_cast<const std::byte*>(sqlite3_column_blob(statement_, column));
    return {data, static_cast<size_t>(sqlite3_column_bytes(statement_, column))};
  }

 private:
  sqlite3_stmt* statement_;
};

}  // namespace

void SqliteConnection::Close::operator()(sqlite3* database) const { sqlite3_close_v2(database); }

void SqliteConnection::Close::operator()(sqlite3_stmt* statement) const {
  sqlite3_finalize(statement);
}

absl::StatusOr<SqliteConnection> SqliteConnection::Open(const std::string& path) {
  sqlite3* database = nullptr;
  const int result =
      sqlite3_open_v2(path.c_str(), &database,
                      SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_URI, nullptr);
  SqliteConnection connection(database);
  RETURN_IF_ERROR(connection.Check(result));
  RETURN_IF_ERROR(connection.Check(sqlite3_busy_timeout(database, kBusyMilliseconds)));
  return connection;
}

absl::Status SqliteConnection::Check(int result) const {
  if (result == SQLITE_OK || result == SQLITE_DONE) return absl::OkStatus();
  // SQLite does not keep the system's error for a failed commit.
  const int last_error = errno;
  std::string cause = sqlite3_errmsg(database_.get());
  absl::StatusCode code = CodeOf(result);
  if (result == SQLITE_CANTOPEN || result == SQLITE_IOERR) {
    const int kept_error = sqlite3_system_errno(database_.get());
    const int error = kept_error != 0 ? kept_error : last_error;
    if (error != 0) cause += ": " + std::system_category().message(error);
    if (error == ENOSPC || error == EDQUOT || error == EFBIG) code = CodeOf(SQLITE_FULL);
  }
  return Error(code, "the filter store failed: {}", cause);
}

absl::Status SqliteConnection::Query(const std::string& sql, Parameters parameters, Visit visit) {
  auto& prepared = statements_[sql];
  if (prepared == nullptr) {
    sqlite3_stmt* statement = nullptr;
    RETURN_IF_ERROR(
        Check(sqlite3_prepare_v2(database_.get(), sql.c_str(), -1, &statement, nullptr)));
    prepared.reset(statement);
  }
  const absl::Cleanup reset = [&] {
    sqlite3_reset(prepared.get());
    sqlite3_clear_bindings(prepared.get());
  };
  int index = 0;
  for (const auto& parameter : parameters) {
    RETURN_IF_ERROR(Check(std::visit(Bind{prepared.get(), ++index}, parameter)));
  }
  int result = SQLITE_OK;
  while ((result = sqlite3_step(prepared.get())) == SQLITE_ROW) visit(SqliteRow(prepared.get()));
  return Check(result);
}

absl::Status SqliteConnection::ExecuteScript(const std::string& sql) {
  return Check(sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void SqliteConnection::set_checkpoints_on_close(bool checkpoints) {
  sqlite3_db_config(database_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, checkpoints ? 0 : 1,
                    nullptr);
}

absl::Status SqliteConnection::Write(absl::FunctionRef<absl::Status()> body) {
  RETURN_IF_ERROR(Execute("BEGIN IMMEDIATE"));
  const absl::Cleanup roll_back = [this] {
    // After a commit, and after some failures, no transaction is left.
    if (sqlite3_get_autocommit(database_.get()) == 0) ExecuteScript("ROLLBACK").IgnoreError();
  };
  RETURN_IF_ERROR(body());
  return Execute("COMMIT");
}

}  // namespace faltung::store
