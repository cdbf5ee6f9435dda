#include "server/store/postgres_connection.h"

#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>
#include <endian.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <utility>
#include <vector>

#include "server/base/errors.h"
#include "server/store/libpq.h"

namespace faltung::store {
namespace {

// A database that does not answer for this long counts as down.
constexpr std::chrono::seconds kSilence(5);

// A backend must end when we give up on it, or retries would fill the database with abandoned ones.
// So it stops waiting for a lock before we stop waiting for it, looks for a closed socket while it
// works (from PostgreSQL 14 on), and probes a connection that has gone silent.
constexpr const char* kSessionSettings = R"sql(
  SET lock_timeout = '4s';
  SET tcp_keepalives_idle = 10;
  SET tcp_keepalives_interval = 5;
  SET tcp_keepalives_count = 3;
)sql";
constexpr const char* kWatchSocket = "SET client_connection_check_interval = '250ms'";

constexpr int kBinary = 1;
// PostgreSQL's numbers for bigint, double precision, text and bytea: the types of Parameters.
constexpr std::array<Oid, 4> kTypes = {20, 701, 25, 17};

absl::Status Failure(absl::StatusCode code, const char* message) {
  const auto words = absl::StrSplit(message, absl::ByAnyChar(" \t\n"), absl::SkipEmpty());
  return Error(code, "the filter store failed: {}", absl::StrJoin(words, " "));
}

absl::StatusCode CodeOf(std::string_view state) {
  if (state == "53100" || state == "53200") return absl::StatusCode::kResourceExhausted;
  if (state == "XX001" || state == "XX002") return absl::StatusCode::kDataLoss;
  // SQLSTATEs of passing faults: the connection, the transaction's state (as on a standby),
  // resources, a lock, a shutdown and I/O.
  for (const std::string_view kind : {"08", "25", "53", "55P03", "57", "58"}) {
    if (state.starts_with(kind)) return absl::StatusCode::kUnavailable;
  }
  return absl::StatusCode::kInternal;
}

// All numbers in results have eight bytes.
class PostgresRow final : public Row {
 public:
  explicit PostgresRow(const PGresult* result) : result_(result) {}

  int64_t Integer(int column) const override {
    uint64_t bits = 0;
    if (const Blob bytes = Bytes(column); bytes.size() == sizeof(bits)) {
      std::memcpy(&bits, bytes.data(), sizeof(bits));
    }
    return static_cast<int64_t>(be64toh(bits));
  }
  double Real(int column) const override { return std::bit_cast<double>(Integer(column)); }
  Blob Bytes(int column) const override {
    return {reinterpret_cast<const std::byte*>(FALTUNG_PQ(getvalue)(result_, 0, column)),
            static_cast<size_t>(FALTUNG_PQ(getlength)(result_, 0, column))};
  }

 private:
  const PGresult* result_;
};

// Returns a parameter in PostgreSQL's binary format.
struct Encode {
  Blob operator()(int64_t value) const {
    number = htobe64(value);
    return std::as_bytes(std::span(&number, 1));
  }
  Blob operator()(double value) const { return (*this)(std::bit_cast<int64_t>(value)); }
  Blob operator()(std::string_view text) const { return std::as_bytes(std::span(text)); }
  Blob operator()(Blob blob) const { return blob; }

  uint64_t& number;
};

}  // namespace

PostgresConnection::PostgresConnection(pg_conn* connection)
    : connection_(connection, FALTUNG_PQ(finish)) {}

absl::StatusOr<PostgresConnection> PostgresConnection::Open(const std::string& url) {
  // The URL comes last, so it may override the other settings. We ask for the primary, because a
  // standby would give stale answers.
  const std::array<const char*, 5> keys = {"connect_timeout", "application_name",
                                           "target_session_attrs", "dbname", nullptr};
  const std::array<const char*, 5> values = {"3", "faltung-server", "read-write", url.c_str(),
                                             nullptr};
  PostgresConnection opened(
      FALTUNG_PQ(connectdbParams)(keys.data(), values.data(), /*expand_dbname=*/1));
  PGconn* connection = opened.connection_.get();
  if (opened.is_lost() || FALTUNG_PQ(setnonblocking)(connection, 1) != 0) {
    return opened.Lose(FALTUNG_PQ(errorMessage)(connection));
  }
  // Discard notices, which libpq would print to standard error, bypassing the log.
  FALTUNG_PQ(setNoticeProcessor)
  (
      connection, [](void*, const char*) {}, nullptr);
  opened.began_read_only_ = opened.is_read_only();
  // A pooler makes up a process id of its own.
  ASSIGN_OR_RETURN(const int64_t backend, opened.QueryInteger("SELECT pg_backend_pid()::bigint"));
  opened.is_pooled_ = backend != FALTUNG_PQ(backendPID)(connection);
  if (opened.is_pooled_) return opened;
  RETURN_IF_ERROR(opened.ExecuteScript(kSessionSettings));
  // Older versions and some platforms refuse this setting, so only a lost connection is an error.
  if (absl::Status status = opened.ExecuteScript(kWatchSocket); opened.is_lost()) return status;
  return opened;
}

bool PostgresConnection::is_lost() const {
  return FALTUNG_PQ(status)(connection_.get()) != CONNECTION_OK;
}

absl::Status PostgresConnection::Query(const std::string& sql, Parameters parameters, Visit visit) {
  std::vector<uint64_t> numbers(parameters.size());
  std::vector<Oid> types;
  std::vector<const char*> values;
  std::vector<int> sizes;
  for (const auto& parameter : parameters) {
    const Blob bytes = std::visit(Encode{numbers[types.size()]}, parameter);
    types.push_back(kTypes.at(parameter.index()));
    values.push_back(bytes.empty() ? "" : reinterpret_cast<const char*>(bytes.data()));
    sizes.push_back(static_cast<int>(bytes.size()));
  }
  const std::vector<int> formats(parameters.size(), kBinary);
  if (FALTUNG_PQ(sendQueryParams)(connection_.get(), sql.c_str(), static_cast<int>(types.size()),
                                  types.data(), values.data(), sizes.data(), formats.data(),
                                  kBinary) == 0) {
    return Lose(FALTUNG_PQ(errorMessage)(connection_.get()));
  }
  FALTUNG_PQ(setSingleRowMode)(connection_.get());
  return Collect(visit);
}

absl::Status PostgresConnection::ExecuteScript(const std::string& sql) {
  if (FALTUNG_PQ(sendQuery)(connection_.get(), sql.c_str()) == 0)
    return Lose(FALTUNG_PQ(errorMessage)(connection_.get()));
  return Collect([](const Row&) {});
}

absl::Status PostgresConnection::Collect(Visit visit) {
  error_state_.clear();
  for (int unsent = 0; (unsent = FALTUNG_PQ(flush)(connection_.get())) != 0;) {
    RETURN_IF_ERROR(unsent < 0 ? Lose(FALTUNG_PQ(errorMessage)(connection_.get()))
                               : Await(POLLIN | POLLOUT));
  }
  absl::Status status;
  while (true) {
    while (FALTUNG_PQ(isBusy)(connection_.get()) != 0) RETURN_IF_ERROR(Await(POLLIN));
    const std::unique_ptr<PGresult, void (*)(PGresult*)> result(
        FALTUNG_PQ(getResult)(connection_.get()), FALTUNG_PQ(clear));
    if (result == nullptr) break;
    const ExecStatusType kind = FALTUNG_PQ(resultStatus)(result.get());
    if (kind == PGRES_SINGLE_TUPLE) {
      visit(PostgresRow(result.get()));
    } else if (kind != PGRES_COMMAND_OK && kind != PGRES_TUPLES_OK) {
      const char* state = FALTUNG_PQ(resultErrorField)(result.get(), PG_DIAG_SQLSTATE);
      error_state_ = state != nullptr ? state : "08";
      status.Update(Failure(CodeOf(error_state_), FALTUNG_PQ(resultErrorMessage)(result.get())));
    }
  }
  // libpq looks for the primary only when it connects, and a former primary's answer may be stale.
  if (is_read_only() && !began_read_only_) return Lose("the database has become read-only");
  return status;
}

// From version 14 on, a server reports these settings with each answer if they have changed.
bool PostgresConnection::is_read_only() const {
  const auto is_on = [this](const char* name) {
    const char* value = FALTUNG_PQ(parameterStatus)(connection_.get(), name);
    return value != nullptr && std::string_view(value) == "on";
  };
  return is_on("default_transaction_read_only") || is_on("in_hot_standby") ||
         error_state_ == "25006";
}

absl::Status PostgresConnection::Await(short events) {
  pollfd socket = {.fd = FALTUNG_PQ(socket)(connection_.get()), .events = events};
  std::chrono::milliseconds limit = kSilence;
  if (const auto deadline = std::exchange(deadline_, std::nullopt)) {
    const auto left = *deadline - std::chrono::steady_clock::now();
    limit = std::clamp(std::chrono::ceil<std::chrono::milliseconds>(left), {}, limit);
  }
  if (socket.fd >= 0 && poll(&socket, 1, static_cast<int>(limit.count())) == 0) {
    return Lose(fmt::format("the database gave no answer for {} seconds",
                            std::chrono::duration<double>(limit).count()));
  }
  return FALTUNG_PQ(consumeInput)(connection_.get()) != 0
             ? absl::OkStatus()
             : Lose(FALTUNG_PQ(errorMessage)(connection_.get()));
}

absl::Status PostgresConnection::Lose(const std::string& cause) {
  connection_.reset();
  return Failure(absl::StatusCode::kUnavailable, cause.c_str());
}

}  // namespace faltung::store
