// All that the store asks of a database: statements, and a transaction in which to write.
//
// Statements are in the SQL that SQLite and PostgreSQL share. They name their parameters $1, $2 and
// so on, in that order of first use.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <variant>

#include "server/base/errors.h"

namespace faltung::store {

using Blob = std::span<const std::byte>;
using Parameters = std::initializer_list<std::variant<int64_t, double, std::string_view, Blob>>;

// The current row of a query. Its bytes are valid until the next row. NULL reads as 0 or as empty.
class Row {
 public:
  virtual int64_t Integer(int column) const = 0;
  virtual double Real(int column) const = 0;
  virtual Blob Bytes(int column) const = 0;

  std::string Text(int column) const {
    const Blob bytes = Bytes(column);
    return std::string(std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
  }

 protected:
  ~Row() = default;
};

class Statements {
 public:
  using Visit = absl::FunctionRef<void(const Row&)>;

  virtual ~Statements() = default;

  // Runs one statement, which sees one state of the database, and calls `visit` for each row.
  virtual absl::Status Query(const std::string& sql, Parameters parameters, Visit visit) = 0;

  absl::Status Execute(const std::string& sql, Parameters parameters = {}) {
    return Query(sql, parameters, [](const Row&) {});
  }

  absl::StatusOr<int64_t> QueryInteger(const std::string& sql) {
    int64_t value = 0;
    absl::Status status = Query(sql, {}, [&](const Row& row) { value = row.Integer(0); });
    if (!status.ok()) return status;
    return value;
  }
};

// Any thread may call a Database, and Read and Write may block. Each call uses one connection. If
// that connection turns out to be lost, or to lead to a former primary, the body runs again on
// another.
class Database {
 public:
  using Body = absl::FunctionRef<absl::Status(Statements&)>;

  virtual ~Database() = default;

  // Runs `body`, which must only read, without waiting for a writer.
  virtual absl::Status Read(Body body) = 0;

  // Runs `body` in a transaction, which is on disk when this returns, or is rolled back if `body`
  // fails. Writers take turns, those of other processes too.
  virtual absl::Status Write(Body body) = 0;

  // Whether a query goes over a network.
  virtual bool is_remote() const = 0;

  // Returns a number that changes whenever any process has written. Returns nothing if finding out
  // would mean waiting, which a remote database always would.
  virtual std::optional<int64_t> Generation() { return std::nullopt; }
};

// The version of the tables' layout, which docs/architecture.md describes.
inline constexpr int64_t kFormatVersion = 2;

// Script v takes a store from version v to the next, and a new store has version 0.
using Migrations = std::array<const char*, kFormatVersion>;

// Brings a store of that version up to date. Call it within one transaction, so that a crash leaves
// the store as it was.
template <typename Connection>
absl::Status Migrate(Connection& db, int64_t version, const Migrations& migrations) {
  if (version < 0 || version > kFormatVersion) {
    return Error(absl::StatusCode::kFailedPrecondition,
                 "it has format version {}, and this release knows only up to {}; use a newer "
                 "release",
                 version, kFormatVersion);
  }
  for (const char* script : std::span(migrations).subspan(version)) {
    RETURN_IF_ERROR(db.ExecuteScript(script));
  }
  return absl::OkStatus();
}

}  // namespace faltung::store
