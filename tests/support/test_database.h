// An empty database of either kind, for one test.

#pragma once

#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>

#include "server/store/postgres.h"
#include "server/store/postgres_connection.h"
#include "server/store/sqlite.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temporary_folder.h"

namespace faltung::testing {

// A real PostgreSQL, which all tests of a program share.
class PrivatePostgres {
 public:
  static PrivatePostgres& Get() {
    static PrivatePostgres instance;
    return instance;
  }

  ~PrivatePostgres() { Run("stop"); }

  // Gives its URL.
  std::string CreateDatabase() {
    const std::string name = "test" + std::to_string(++database_count_);
    Must(Must(store::PostgresConnection::Open(url_)).ExecuteScript("CREATE DATABASE " + name));
    return url_.substr(0, url_.rfind('/') + 1) + name;
  }

 private:
  // Gives the line that the script prints.
  std::string Run(const std::string& verb) const {
    const std::string command =
        "'" FALTUNG_ROOT "/scripts/private-postgres' " + verb + " '" + folder_ / "" + "'";
    const std::unique_ptr<FILE, int (*)(FILE*)> output(popen(command.c_str(), "r"), pclose);
    std::array<char, 256> line{};
    const std::string text =
        std::fgets(line.data(), line.size(), output.get()) != nullptr ? line.data() : "";
    return text.substr(0, text.find('\n'));
  }

  TemporaryFolder folder_;
  std::string url_ = Run("start");
  int database_count_ = 0;
};

enum class DatabaseKind { kSqlite, kPostgres };

class TestDatabase {
 public:
  explicit TestDatabase(DatabaseKind kind)
      : kind_(kind),
        location_(kind == DatabaseKind::kSqlite ? folder_ / "filters.db"
                                                : PrivatePostgres::Get().CreateDatabase()) {}

  const std::string& location() const { return location_; }

  // As one more server would.
  absl::StatusOr<std::unique_ptr<store::Database>> Open() const {
    return kind_ == DatabaseKind::kSqlite ? store::OpenSqlite(location_)
                                          : store::OpenPostgres(location_);
  }

  void Tamper(const std::string& sql, store::Parameters parameters = {}) const {
    Must(Must(Open())->Write([&](store::Statements& db) { return db.Execute(sql, parameters); }));
  }

 private:
  DatabaseKind kind_;
  TemporaryFolder folder_;
  std::string location_;
};

}  // namespace faltung::testing
