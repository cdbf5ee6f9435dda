#include "server/store/sqlite.h"

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <mutex>
#include <utility>
#include <vector>

#include "server/base/errors.h"
#include "server/store/sqlite_connection.h"

namespace faltung::store {
namespace {

constexpr int64_t kApplicationId = 0x464c5447;  // "FLTG"

constexpr Migrations kSqliteMigrations = {R"sql(
  CREATE TABLE faltung_filters (
    name TEXT PRIMARY KEY,
    revision TEXT NOT NULL,
    tap_count INTEGER NOT NULL,
    channel_count INTEGER NOT NULL,
    input_count INTEGER NOT NULL,
    sample_rate_hz REAL NOT NULL,
    description BLOB NOT NULL,
    create_time_us INTEGER NOT NULL,
    checksum TEXT NOT NULL
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE faltung_tap_parts (
    name TEXT NOT NULL,
    part INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (name, part)
  ) STRICT;

  CREATE TABLE faltung_totals (filter_count INTEGER NOT NULL, tap_bytes INTEGER NOT NULL) STRICT;
  INSERT INTO faltung_totals VALUES (0, 0);
  PRAGMA user_version = 1;
)sql",
                                          R"sql(
  CREATE TABLE faltung_banks (
    name TEXT PRIMARY KEY,
    revision TEXT NOT NULL,
    tap_count INTEGER NOT NULL,
    channel_count INTEGER NOT NULL,
    input_count INTEGER NOT NULL,
    sample_rate_hz REAL NOT NULL,
    description BLOB NOT NULL,
    create_time_us INTEGER NOT NULL,
    checksum TEXT NOT NULL,
    direction_count INTEGER NOT NULL DEFAULT 0
  ) STRICT, WITHOUT ROWID;
  PRAGMA user_version = 2;
)sql"};

// FULL syncs the write-ahead log at every commit. Wiping freed pages would make deleting a filter
// as expensive as storing it.
constexpr const char* kWriterSettings = R"sql(
  PRAGMA synchronous = FULL;
  PRAGMA journal_size_limit = 16777216;
  PRAGMA secure_delete = FAST;
)sql";

// Creates the file for its owner alone, where SQLite would make it readable by all. The write-ahead
// log and its index inherit this mode.
absl::Status CreatePrivately(const std::string& path) {
  // Closing a second descriptor of an open store would drop SQLite's locks on it.
  if (::access(path.c_str(), F_OK) == 0) return absl::OkStatus();
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
  if (file < 0) return absl::UnavailableError(std::system_category().message(errno));
  close(file);
  return absl::OkStatus();
}

absl::Status CreateOrCheckSqliteSchema(SqliteConnection& db) {
  ASSIGN_OR_RETURN(const int64_t id, db.QueryInteger("PRAGMA application_id"));
  ASSIGN_OR_RETURN(const int64_t version, db.QueryInteger("PRAGMA user_version"));
  ASSIGN_OR_RETURN(const int64_t objects, db.QueryInteger("SELECT count(*) FROM sqlite_schema"));
  if (id == 0 && objects == 0) {
    RETURN_IF_ERROR(db.ExecuteScript(fmt::format("PRAGMA application_id = {}", kApplicationId)));
    return Migrate(db, 0, kSqliteMigrations);
  }
  if (id != kApplicationId) {
    return absl::FailedPreconditionError("it is the database of another program");
  }
  RETURN_IF_ERROR(Migrate(db, version, kSqliteMigrations));
  // Read each table's first row. Every call needs the tables' root pages, so damage there must fail
  // the whole store rather than one filter.
  return db.ExecuteScript(
      "SELECT checksum FROM faltung_filters LIMIT 1; SELECT part FROM faltung_tap_parts LIMIT 1; "
      "SELECT checksum FROM faltung_banks LIMIT 1; SELECT tap_bytes FROM faltung_totals");
}

// With a write-ahead log, readers need not wait for a writer. Changing to that mode fails at once
// if another server is writing, so an empty transaction waits for that server between attempts.
absl::Status UseWriteAheadLog(SqliteConnection& db) {
  constexpr int kMaxAttempts = 100;
  for (int attempt = 1;; ++attempt) {
    absl::Status status = db.ExecuteScript("PRAGMA journal_mode = WAL");
    if (!absl::IsUnavailable(status) || attempt == kMaxAttempts) return status;
    RETURN_IF_ERROR(db.Write([] { return absl::OkStatus(); }));
  }
}

class SqliteDatabase final : public Database {
 public:
  SqliteDatabase(std::string path, SqliteConnection writer, SqliteConnection watcher)
      : path_(std::move(path)), writer_(std::move(writer)), watcher_(std::move(watcher)) {}

  static absl::StatusOr<std::unique_ptr<Database>> Make(const std::string& path,
                                                        SqliteConnection writer) {
    ASSIGN_OR_RETURN(SqliteConnection watcher, SqliteConnection::Open(path));
    RETURN_IF_ERROR(watcher.ExecuteScript("PRAGMA busy_timeout = 0"));
    return std::make_unique<SqliteDatabase>(path, std::move(writer), std::move(watcher));
  }

  // Each reader has a connection to itself, so that a short read never waits for a long one.
  absl::Status Read(Body body) override {
    ASSIGN_OR_RETURN(SqliteConnection reader, TakeReader());
    absl::Status status = body(reader);
    const std::lock_guard lock(readers_mutex_);
    idle_readers_.push_back(std::move(reader));
    return status;
  }

  absl::Status Write(Body body) override {
    const std::lock_guard lock(writer_mutex_);
    absl::Status status = writer_.Write([&] { return body(writer_); });
    // Truncate the write-ahead log, where the rolled-back pages would keep the disk full.
    if (absl::IsResourceExhausted(status)) {
      writer_.ExecuteScript("PRAGMA wal_checkpoint(TRUNCATE)").IgnoreError();
    }
    return status;
  }

  bool is_remote() const override { return false; }

  std::optional<int64_t> Generation() override {
    const std::unique_lock lock(watcher_mutex_, std::try_to_lock);
    if (!lock.owns_lock()) return std::nullopt;
    const absl::StatusOr<int64_t> version = watcher_.QueryInteger("PRAGMA data_version");
    return version.ok() ? std::optional(*version) : std::nullopt;
  }

 private:
  absl::StatusOr<SqliteConnection> TakeReader() {
    if (const std::lock_guard lock(readers_mutex_); !idle_readers_.empty()) {
      SqliteConnection reader = std::move(idle_readers_.back());
      idle_readers_.pop_back();
      return reader;
    }
    return SqliteConnection::Open(path_);
  }

  const std::string path_;
  std::mutex writer_mutex_;
  SqliteConnection writer_;
  std::mutex watcher_mutex_;
  SqliteConnection watcher_;  // Its data_version counts the commits of all other connections.
  std::mutex readers_mutex_;
  std::vector<SqliteConnection> idle_readers_;
};

absl::StatusOr<std::unique_ptr<Database>> Open(const std::string& path) {
  RETURN_IF_ERROR(CreatePrivately(path));
  ASSIGN_OR_RETURN(SqliteConnection db, SqliteConnection::Open(path));
  db.set_checkpoints_on_close(false);
  RETURN_IF_ERROR(db.Write([&] { return CreateOrCheckSqliteSchema(db); }));
  db.set_checkpoints_on_close(true);
  RETURN_IF_ERROR(UseWriteAheadLog(db));
  RETURN_IF_ERROR(db.ExecuteScript(kWriterSettings));
  return SqliteDatabase::Make(path, std::move(db));
}

}  // namespace

absl::StatusOr<std::unique_ptr<Database>> OpenSqlite(const std::filesystem::path& path) {
  // An absolute path is never one of SQLite's special names, such as ":memory:".
  std::error_code error;
  const std::filesystem::path file = std::filesystem::absolute(path, error);
  auto database = error ? absl::InvalidArgumentError(error.message()) : Open(file);
  if (database.ok()) return database;
  return Error(database.status().code(), "cannot open the store {}: {}", path.string(),
               std::string(database.status().message()));
}

absl::StatusOr<std::unique_ptr<Database>> OpenSqliteInMemory() {
  // All connections of a process that open such a name share one database.
  static std::atomic<int> count = 0;
  const std::string name = fmt::format("file:/faltung-{}?vfs=memdb", count++);
  ASSIGN_OR_RETURN(SqliteConnection db, SqliteConnection::Open(name));
  RETURN_IF_ERROR(db.Write([&] { return CreateOrCheckSqliteSchema(db); }));
  return SqliteDatabase::Make(name, std::move(db));
}

}  // namespace faltung::store
