#include "server/store/postgres.h"

#include <chrono>
#include <map>

#include "server/base/errors.h"
#include "server/store/libpq.h"
#include "server/store/postgres_connection.h"
#include "server/store/postgres_pool.h"

namespace faltung::store {
namespace {

// How long a call tries to reach the database. At startup no client is waiting.
constexpr std::chrono::seconds kPatience(9);
constexpr std::chrono::seconds kPatienceAtStartup(120);

// The schema makes names sort by their bytes, and turns compression off for taps, which do not
// compress.
constexpr Migrations kPostgresMigrations = {R"sql(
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
  INSERT INTO faltung_format VALUES (1);
)sql",
                                            R"sql(
  CREATE TABLE faltung_banks (
    LIKE faltung_filters INCLUDING ALL,
    direction_count bigint NOT NULL DEFAULT 0
  );
  UPDATE faltung_format SET version = 2;
)sql"};

// Writers take turns by an advisory lock, whose number spells "FLTG". A writer waits for the lock
// in several short attempts, because a long silence would count as the database being down. A
// server that vanishes while it holds the lock loses it.
constexpr const char* kBeginWriting = R"sql(
  BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '20s';
  SET LOCAL lock_timeout = '2s';
  SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off';
  SELECT pg_advisory_xact_lock(1179407431);
)sql";
constexpr int kLockAttempts = 60;

// Behind a pooler, a read needs a transaction to carry its settings.
constexpr const char* kBeginPooledReading = R"sql(
  BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '20s';
  SET LOCAL lock_timeout = '4s';
)sql";

// Commits the transaction if `status` is OK, and otherwise rolls it back.
absl::Status EndTransaction(PostgresConnection& db, const absl::Status& status) {
  if (status.ok()) return db.ExecuteScript("COMMIT");
  if (!db.is_lost()) db.ExecuteScript("ROLLBACK").IgnoreError();
  return status;
}

absl::Status BeginWriting(PostgresConnection& db) {
  for (int attempt = 0; attempt < kLockAttempts; ++attempt) {
    absl::Status status = db.ExecuteScript(kBeginWriting);
    const bool is_busy = db.has_missed_a_lock();
    if (!status.ok()) status = EndTransaction(db, status);
    if (!is_busy || db.is_lost()) return status;
  }
  return absl::UnavailableError("the filter store is busy with other servers' changes");
}

absl::Status CreateOrCheckPostgresSchema(PostgresConnection& db) {
  // Unlike a lookup by name, a query sees a table that was made while we waited for the lock.
  ASSIGN_OR_RETURN(
      const int64_t tables,
      db.QueryInteger("SELECT count(*) FROM pg_tables WHERE tablename = "
                      "'faltung_format' AND schemaname = ANY (current_schemas(false))"));
  if (tables == 0) return Migrate(db, 0, kPostgresMigrations);
  ASSIGN_OR_RETURN(const int64_t version, db.QueryInteger("SELECT version FROM faltung_format"));
  return Migrate(db, version, kPostgresMigrations);
}

class PostgresDatabase final : public Database {
 public:
  using Clock = PostgresPool::Clock;

  explicit PostgresDatabase(const std::string& url) : pool_(url) {}

  bool is_remote() const override { return true; }

  absl::Status Read(Body body) override {
    const auto read = [&](PostgresConnection& db, bool& /*is_final*/) {
      if (!db.is_pooled()) return body(db);
      const absl::Status begun = db.ExecuteScript(kBeginPooledReading);
      return EndTransaction(db, begun.ok() ? body(db) : begun);
    };
    return pool_.Lend(read, Clock::now() + kPatience);
  }

  absl::Status Write(Body body) override {
    return Transact([&](PostgresConnection& db) { return body(db); }, kPatience);
  }

  absl::Status Transact(absl::FunctionRef<absl::Status(PostgresConnection&)> body,
                        Clock::duration patience) {
    const auto transact = [&](PostgresConnection& db, bool& is_final) {
      RETURN_IF_ERROR(BeginWriting(db));
      const absl::Status status = body(db);
      is_final = status.ok();
      return EndTransaction(db, status);
    };
    return pool_.Lend(transact, Clock::now() + patience);
  }

 private:
  PostgresPool pool_;
};

}  // namespace

absl::StatusOr<std::string> DescribePostgres(const std::string& url) {
  if (Libpq() == nullptr) {
    return absl::FailedPreconditionError("a PostgreSQL store needs libpq.so.5; install libpq5");
  }
  const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> options(
      FALTUNG_PQ(conninfoParse)(url.c_str(), nullptr), FALTUNG_PQ(conninfoFree));
  std::map<std::string, std::string> values;
  for (const auto* option = options.get(); option != nullptr && option->keyword != nullptr;
       ++option) {
    if (option->val != nullptr) values[option->keyword] = option->val;
  }
  if (options == nullptr && !url.starts_with("postgres")) {
    return absl::InvalidArgumentError(
        "the store's settings are not like \"host=db dbname=faltung\", with libpq's keywords");
  }
  // If a password has an unescaped '@' or '/', libpq takes the rest of the password for the host,
  // the port or the database.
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
  const absl::Status status = database->Transact(CreateOrCheckPostgresSchema, kPatienceAtStartup);
  if (status.ok()) return database;
  return Error(status.code(), "cannot open the store {}: {}", name, std::string(status.message()));
}

}  // namespace faltung::store
