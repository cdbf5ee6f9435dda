#include "server/store/postgres.h"

#include <absl/cleanup/cleanup.h>
#include <libpq-fe.h>

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "server/base/errors.h"
#include "server/store/postgres_connection.h"

namespace faltung::store {
namespace {

constexpr int kReaders = 4;

// Names sort by their bytes, and taps do not compress.
constexpr const char* kPostgresSchema = R"sql(
  CREATE TABLE faltung_filters (
    name text COLLATE "C" PRIMARY KEY,
    revision text NOT NULL,
    tap_count bigint NOT NULL,
    channel_count bigint NOT NULL,
    input_count bigint NOT NULL,
    sample_rate_hz double precision NOT NULL,
    description bytea NOT NULL,
    create_time_us bigint NOT NULL,
    checksum text NOT NULL
  );

  CREATE TABLE faltung_tap_parts (
    name text COLLATE "C" NOT NULL,
    part bigint NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (name, part)
  );
  ALTER TABLE faltung_tap_parts ALTER COLUMN data SET STORAGE EXTERNAL;

  CREATE TABLE faltung_totals (filter_count bigint NOT NULL, tap_bytes bigint NOT NULL);
  INSERT INTO faltung_totals VALUES (0, 0);

  CREATE TABLE faltung_format (version bigint NOT NULL);
)sql";

// Writers take turns by a lock, whose number spells "FLTG". The wait for it is cut short and begun
// again, because a long silence means that the database is down. A server that vanishes while it
// holds the lock loses it.
constexpr const char* kBeginWriting = R"sql(
  BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '20s';
  SET LOCAL lock_timeout = '2s';
  SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off';
  SELECT pg_advisory_xact_lock(1179407431);
)sql";
constexpr int kLockAttempts = 60;

// Lends out up to a number of connections, which it opens as they are needed.
class Pool {
 public:
  // Sets `has_begun` before it does anything that must not be done twice.
  using Use = absl::FunctionRef<absl::Status(PostgresConnection&, bool& has_begun)>;

  Pool(std::string url, int size) : url_(std::move(url)), free_slots_(size) {}

  absl::Status Lend(Use use) {
    ASSIGN_OR_RETURN(std::optional<PostgresConnection> connection, TakeSlot());
    const absl::Cleanup free_slot = [this] {
      const std::lock_guard lock(mutex_);
      ++free_slots_;
      changed_.notify_all();
    };
    bool has_begun = false;
    absl::Status status;
    if (connection) status = use(*connection, has_begun);
    // One that has lain idle may be from before a restart of the database.
    if (!connection || (connection->is_lost() && !has_begun)) {
      absl::StatusOr<PostgresConnection> fresh = PostgresConnection::Open(url_);
      status = fresh.ok() ? use(connection.emplace(*std::move(fresh)), has_begun) : fresh.status();
    }
    const std::lock_guard lock(mutex_);
    if (connection && !connection->is_lost()) {
      idle_.push_back(*std::move(connection));
    } else if (!status.ok()) {
      ++loss_count_;
      last_loss_ = status;
      idle_.clear();
    }
    return status;
  }

 private:
  absl::StatusOr<std::optional<PostgresConnection>> TakeSlot() {
    std::unique_lock lock(mutex_);
    // Those who wait share a failure. One after another, they would take minutes to find it out.
    const int64_t losses = loss_count_;
    changed_.wait(lock, [&] { return free_slots_ > 0 || loss_count_ != losses; });
    if (loss_count_ != losses) return last_loss_;
    --free_slots_;
    std::optional<PostgresConnection> connection;
    if (!idle_.empty()) {
      connection = std::move(idle_.back());
      idle_.pop_back();
    }
    return connection;
  }

  const std::string url_;
  std::mutex mutex_;
  std::condition_variable changed_;
  int free_slots_;
  std::vector<PostgresConnection> idle_;
  int64_t loss_count_ = 0;
  absl::Status last_loss_;
};

absl::Status BeginWriting(PostgresConnection& db) {
  for (int attempt = 0; attempt < kLockAttempts; ++attempt) {
    absl::Status status = db.ExecuteScript(kBeginWriting);
    if (!status.ok() && !db.is_lost()) db.ExecuteScript("ROLLBACK").IgnoreError();
    if (!absl::IsAborted(status)) return status;
  }
  return absl::UnavailableError("the filter store is busy with other servers' changes");
}

absl::Status CreateOrCheckPostgresSchema(PostgresConnection& db) {
  // Unlike a lookup by name, a query sees a table that was made while we waited for the lock.
  ASSIGN_OR_RETURN(
      const int64_t tables,
      db.QueryInteger("SELECT count(*) FROM pg_tables WHERE tablename = "
                      "'faltung_format' AND schemaname = ANY (current_schemas(false))"));
  if (tables == 0) {
    RETURN_IF_ERROR(db.ExecuteScript(kPostgresSchema));
    return db.Execute("INSERT INTO faltung_format VALUES ($1)", {kFormatVersion});
  }
  ASSIGN_OR_RETURN(const int64_t version, db.QueryInteger("SELECT version FROM faltung_format"));
  return CheckFormatVersion(version);
}

class PostgresDatabase final : public Database {
 public:
  explicit PostgresDatabase(const std::string& url) : readers_(url, kReaders), writer_(url, 1) {}

  absl::Status Query(const std::string& sql, Parameters parameters, Visit visit) override {
    return readers_.Lend([&](PostgresConnection& db, bool& has_begun) {
      return db.Query(sql, parameters, [&](const Row& row) {
        has_begun = true;
        visit(row);
      });
    });
  }

  absl::Status Write(absl::FunctionRef<absl::Status(Statements&)> body) override {
    return Transact([&](PostgresConnection& db) { return body(db); });
  }

  absl::Status Transact(absl::FunctionRef<absl::Status(PostgresConnection&)> body) {
    return writer_.Lend([&](PostgresConnection& db, bool& has_begun) {
      RETURN_IF_ERROR(BeginWriting(db));
      has_begun = true;
      absl::Status status = body(db);
      if (status.ok()) return db.ExecuteScript("COMMIT");
      if (!db.is_lost()) db.ExecuteScript("ROLLBACK").IgnoreError();
      return status;
    });
  }

 private:
  Pool readers_;
  Pool writer_;
};

}  // namespace

absl::StatusOr<std::string> DescribePostgres(const std::string& url) {
  const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> options(
      PQconninfoParse(url.c_str(), nullptr), PQconninfoFree);
  std::map<std::string, std::string> values;
  for (const auto* option = options.get(); option != nullptr && option->keyword != nullptr;
       ++option) {
    if (option->val != nullptr) values[option->keyword] = option->val;
  }
  // With a bare '@' or '/' in a password, its rest becomes the host, the port or the database.
  if (options == nullptr || (values["host"] + values["dbname"]).find('@') != std::string::npos ||
      values["port"].find_first_not_of("0123456789,") != std::string::npos) {
    return absl::InvalidArgumentError(
        "the store's URL is not postgresql://USER:PASSWORD@HOST:PORT/DATABASE; write a password's "
        "special characters as %40 and the like, or put it in PGPASSWORD");
  }
  const auto part = [&](const char* before, const char* key, const char* after) {
    return values[key].empty() ? "" : before + values[key] + after;
  };
  return "postgresql://" + part("", "user", "@") + values["host"] + part(":", "port", "") +
         part("/", "dbname", "");
}

absl::StatusOr<std::unique_ptr<Database>> OpenPostgres(const std::string& url) {
  ASSIGN_OR_RETURN(const std::string name, DescribePostgres(url));
  auto database = std::make_unique<PostgresDatabase>(url);
  const absl::Status status = database->Transact(CreateOrCheckPostgresSchema);
  if (status.ok()) return database;
  return Error(status.code(), "cannot open the store {}: {}", name, std::string(status.message()));
}

}  // namespace faltung::store
