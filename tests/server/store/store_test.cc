// One suite for the store on both databases, and then what is peculiar to each.

#include "server/store/store.h"

#include <sqlite3.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <fstream>
#include <iterator>
#include <optional>
#include <string_view>
#include <thread>
#include <utility>

#include "server/catalog/catalog.h"
#include "server/store/sqlite_connection.h"
#include "tests/support/stream_harness.h"
#include "tests/support/test_database.h"

namespace faltung::store {
namespace {

using absl::StatusCode;
using testing::DatabaseKind;
using testing::Fails;
using testing::Must;
using testing::Signal;
using testing::TestDatabase;

filter::LoadedFilter Make(const std::string& name, const Signal& taps,
                          const std::string& description = "") {
  return Must(testing::StreamHarness().Build({.name = name, .description = description}, taps));
}

class StoreTest : public ::testing::TestWithParam<DatabaseKind> {
 protected:
  void Reopen(const StoreLimits& limits = {}) { store_.emplace(Must(database_.Open()), limits); }

  absl::StatusOr<FilterInfo> Put(const filter::LoadedFilter& filter,
                                 IfTaken if_taken = IfTaken::kRefuse) {
    return RunBlocking(store_->Put(filter.info, *filter.taps, if_taken));
  }

  absl::StatusOr<Signal> TapsOf(const std::string& name) {
    ASSIGN_OR_RETURN(const FilterInfo info, RunBlocking(store_->Find(name)));
    ASSIGN_OR_RETURN(dsp::Taps taps, RunBlocking(store_->LoadTaps(info)));
    return std::move(taps.values);
  }

  TestDatabase database_{GetParam()};
  std::optional<Store> store_{Must(database_.Open())};
};

INSTANTIATE_TEST_SUITE_P(Sqlite, StoreTest, ::testing::Values(DatabaseKind::kSqlite));
INSTANTIATE_TEST_SUITE_P(Postgres, StoreTest, ::testing::Values(DatabaseKind::kPostgres));

TEST_P(StoreTest, GivesBackEveryBitAfterReopening) {
  Signal taps = testing::Random(1).Noise(400'000);  // Several parts.
  taps[0] = -0.0;
  taps[1] = 5e-324;
  const filter::LoadedFilter filter =
      Must(testing::StreamHarness().Build({.name = "a",
                                           .channel_count = 4,
                                           .input_count = 2,
                                           .sample_rate_hz = 44100.1,
                                           .description = {"'); DROP--\0\xc3\xa9", 13}},
                                          taps));
  EXPECT_EQ(Must(Put(filter)), filter.info);
  Reopen();
  EXPECT_EQ(Must(store_->Find("a")), filter.info);
  const Signal loaded = Must(TapsOf("a"));
  ASSERT_EQ(loaded.size(), taps.size());
  EXPECT_EQ(std::memcmp(loaded.data(), taps.data(), filter.taps->bytes()), 0);
}

TEST_P(StoreTest, TakesAFilterOfTheLargestSize) {
  const filter::LoadedFilter filter = Must(
      testing::StreamHarness().Build({.name = "a", .channel_count = 4},
                                     testing::Random(1).Noise(filter::FilterLimits().max_values)));
  Must(Put(filter));
  EXPECT_TRUE(Must(TapsOf("a")) == filter.taps->values);
  Must(store_->Delete("a"));
}

TEST_P(StoreTest, TheSameContentIsNoConflict) {
  const FilterInfo first = Must(Put(Make("a", {1}, "first")));
  EXPECT_EQ(Must(Put(Make("a", {1}, "second"))), first);
  const FilterInfo replaced = Must(Put(Make("a", {1}, "third"), IfTaken::kReplace));
  EXPECT_EQ(replaced.description, "third");
  EXPECT_EQ(replaced.create_time, first.create_time);
  EXPECT_EQ(Must(store_->Find("a")), replaced);
}

TEST_P(StoreTest, OtherContentNeedsReplace) {
  const FilterInfo first = Must(Put(Make("a", Signal(200'000, 1))));
  EXPECT_TRUE(Fails(Put(Make("a", {2})), StatusCode::kAlreadyExists, {first.revision, "replace"}));
  Must(Put(Make("a", {2}), IfTaken::kReplace));
  EXPECT_EQ(Must(TapsOf("a")), Signal{2});
  EXPECT_TRUE(Fails(store_->LoadTaps(first), StatusCode::kAborted));
}

TEST_P(StoreTest, ADeletedFilterIsGone) {
  Must(Put(Make("a", {1})));
  Must(store_->Delete("a"));
  Reopen();
  EXPECT_TRUE(Fails(store_->Find("a"), StatusCode::kNotFound, {"\"a\""}));
  EXPECT_TRUE(Fails(store_->Delete("a"), StatusCode::kNotFound));
}

TEST_P(StoreTest, BanksShareTheNamesAndTheQuotaButAreListedOnlyOnRequest) {
  const Signal values = {90, 0, -90, 0, 1, 2, 3, 4};
  const filter::LoadedFilter bank = Must(testing::StreamHarness().Build(
      {.name = "b", .tap_count = 1, .sample_rate_hz = 8000, .direction_count = 2}, values));
  for (const char* name : {"a", "b", "c"}) Must(Put(Make(name, {1})));
  EXPECT_TRUE(Fails(Put(bank), StatusCode::kAlreadyExists));
  Must(Put(bank, IfTaken::kReplace));
  Reopen();
  EXPECT_EQ(Must(TapsOf("b")), values);
  EXPECT_EQ(Must(store_->List("", 2, Banks::kInclude)).back(), bank.info);
  EXPECT_EQ(Must(store_->List("", 2, Banks::kLeaveOut)).back().name, "c");
  EXPECT_EQ(Must(store_->Totals()).bytes, 80);

  for (const std::string damage : {"1", "0", "-2"}) {
    database_.Tamper("UPDATE faltung_banks SET direction_count = " + damage);
    EXPECT_TRUE(Fails(store_->Find("b"), StatusCode::kDataLoss)) << damage;
  }
  Must(Put(Make("b", {5}), IfTaken::kReplace));
  EXPECT_EQ(Must(store_->List("", 9, Banks::kInclude)).size(), 3);
  EXPECT_EQ(Must(store_->Totals()).bytes, 24);
}

TEST_P(StoreTest, ListsInTheOrderOfBytes) {
  for (const char* name : {"b", "a_b", "B", "a.b", "ab", "9"}) Must(Put(Make(name, {1})));
  std::string names;
  for (const FilterInfo& info : Must(store_->List("9", 4, Banks::kInclude)))
    names += info.name + " ";
  EXPECT_EQ(names, "B a.b a_b ab ");
  EXPECT_EQ(Must(store_->List("' OR '' = '", 10, Banks::kInclude)).size(), 6);
}

TEST_P(StoreTest, PastItsQuotaNothingChanges) {
  Reopen({.max_filters = 2, .max_bytes = 80});
  Must(Put(Make("a", Signal(5, 1))));
  Must(Put(Make("b", Signal(5, 1))));
  EXPECT_TRUE(Fails(Put(Make("c", {1})), StatusCode::kResourceExhausted, {"--max-filters"}));
  EXPECT_TRUE(Fails(Put(Make("b", Signal(6, 1)), IfTaken::kReplace), StatusCode::kResourceExhausted,
                    {"88", "--max-store-bytes"}));
  EXPECT_EQ(Must(TapsOf("b")), Signal(5, 1));
  Must(store_->Delete("a"));
  EXPECT_TRUE(Put(Make("b", Signal(10, 1)), IfTaken::kReplace).ok());
}

TEST_P(StoreTest, ServersThatStartTogetherAndRaceHaveOneWinner) {
  const TestDatabase empty(GetParam());
  std::atomic<int> winners = 0;
  std::vector<std::jthread> threads(8);
  for (int i = 0; i < std::ssize(threads); ++i) {
    threads[i] = std::jthread([&, i] {
      const filter::LoadedFilter filter = Make("a", {1.0 * i});
      const auto result =
          RunBlocking(Store(Must(empty.Open())).Put(filter.info, *filter.taps, IfTaken::kRefuse));
      winners += result.ok() ? 1 : 0;
      EXPECT_TRUE(result.ok() || absl::IsAlreadyExists(result.status())) << result.status();
    });
  }
  threads.clear();
  EXPECT_EQ(winners, 1);
}

TEST_P(StoreTest, AnotherServerSeesEveryChangeAndNeverHalfOfOne) {
  testing::StreamHarness harness({.cache_bytes = 0});
  catalog::Catalog other(Must(database_.Open()), {}, harness.cache());
  const std::array filters = {Make("a", Signal(200'000, 2)), Make("a", Signal(300'000, 1))};
  Must(Put(filters[0]));
  std::jthread writer([&] {
    for (int i = 1; i < 10; ++i) {
      Must(Put(filters[i % 2], IfTaken::kReplace));
      EXPECT_EQ(Must(other.Load("a")).info.revision, filters[i % 2].info.revision);
    }
  });
  for (int i = 0; i < 40; ++i) {
    const filter::LoadedFilter loaded = Must(other.Load("a"));
    ASSERT_EQ(ComputeRevision(loaded.info, *loaded.taps), loaded.info.revision);
  }
  writer.join();
  Must(store_->Delete("a"));
  EXPECT_TRUE(Fails(other.Load("a"), StatusCode::kNotFound));
}

TEST_P(StoreTest, DamagedTapsAreNeverUsedAndCanBeMended) {
  const filter::LoadedFilter filter = Make("a", Signal(200'000, 1));
  Must(Put(filter));
  Must(Put(Make("b", {3})));
  for (const char* damage :
       {"UPDATE faltung_tap_parts SET data = substr(data, 2) WHERE name = 'a' AND part = 1",
        "UPDATE faltung_tap_parts SET part = -7 WHERE name = 'a' AND part = 0",
        "DELETE FROM faltung_tap_parts WHERE name = 'a'"}) {
    database_.Tamper(damage);
    EXPECT_TRUE(Fails(TapsOf("a"), StatusCode::kDataLoss, {"\"a\""})) << damage;
    EXPECT_EQ(Must(TapsOf("b")), Signal{3});
    Must(Put(filter));
    EXPECT_EQ(Must(TapsOf("a")), filter.taps->values);
  }
}

TEST_P(StoreTest, DamageToAnyFieldIsFound) {
  const filter::LoadedFilter filter = Make("a", {1, 2}, "note");
  Must(Put(Make("b", {3})));
  for (const std::string damage :
       {"revision = 'x'", "tap_count = 1000000000000", "channel_count = 0", "input_count = 1",
        "sample_rate_hz = 8000", "description = substr(description, 2)", "create_time_us = 1",
        "checksum = ''"}) {
    Must(Put(filter, IfTaken::kReplace));
    database_.Tamper("UPDATE faltung_filters SET " + damage + " WHERE name = 'a'");
    EXPECT_TRUE(Fails(store_->Find("a"), StatusCode::kDataLoss, {"\"a\""})) << damage;
  }
  EXPECT_TRUE(Fails(Put(filter), StatusCode::kDataLoss, {"replace"}));
  const std::vector<FilterInfo> listed = Must(store_->List("", 10, Banks::kInclude));
  ASSERT_EQ(listed.size(), 2);
  EXPECT_EQ(listed[0].name + listed[0].revision, "a");
  EXPECT_EQ(listed[1], Must(store_->Find("b")));
  Must(store_->Delete("a"));
  EXPECT_EQ(Must(store_->Totals()).bytes, 8);
}

std::string ContentOf(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator(file), {}};
}

TEST(Sqlite, RefusesANewerFormatUntouched) {
  const TestDatabase database(DatabaseKind::kSqlite);
  const std::string& path = database.location();
  Must(database.Open());
  {
    // As after a crash, with the last changes in the log.
    SqliteConnection newer = Must(SqliteConnection::Open(path));
    newer.set_checkpoints_on_close(false);
    Must(newer.ExecuteScript("PRAGMA user_version = 99"));
  }
  const std::string before = ContentOf(path) + ContentOf(path + "-wal");
  EXPECT_TRUE(Fails(database.Open(), StatusCode::kFailedPrecondition, {"version 99", path}));
  EXPECT_TRUE(ContentOf(path) + ContentOf(path + "-wal") == before);
}

// SQLite's call for writing to a file. This one ends the process halfway through a chosen write.
int writes_to_live = 0;
ssize_t WriteOrDie(int file, const void* bytes, size_t size, off_t offset) {
  if (writes_to_live-- > 0) return pwrite(file, bytes, size, offset);
  _exit(pwrite(file, bytes, size / 2, offset) >= 0 ? SIGKILL : EXIT_FAILURE);
}

TEST(Sqlite, TheMigrationFromVersion1SurvivesAKillAtAnyWrite) {
  int status = SIGKILL;
  for (int writes = 0; status == SIGKILL; ++writes) {
    const TestDatabase database(DatabaseKind::kSqlite);
    const std::string unpack =
        "gzip -dc '" FALTUNG_ROOT "/tests/data/store-v1.db.gz' > " + database.location();
    ASSERT_EQ(std::system(unpack.c_str()), 0);
    const pid_t child = fork();
    if (child == 0) {
      writes_to_live = writes;
      sqlite3_vfs* const files = sqlite3_vfs_find(nullptr);
      for (const char* call : {"pwrite", "pwrite64"})
        files->xSetSystemCall(files, call, reinterpret_cast<sqlite3_syscall_ptr>(&WriteOrDie));
      const bool has_opened = database.Open().ok();
      _exit(has_opened && writes > 5 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    ASSERT_EQ(waitpid(child, &status, 0), child);
    status = WEXITSTATUS(status);

    Store store(Must(database.Open()));
    const std::vector<FilterInfo> filters = Must(store.List("", 9, Banks::kInclude));
    ASSERT_EQ(filters.size(), 3) << writes;
    for (const FilterInfo& filter : filters)
      Must(store.LoadTaps(filter));  // This checks the revision.
  }
  EXPECT_EQ(status, EXIT_SUCCESS);
}

TEST(Sqlite, RefusesOtherFilesUntouched) {
  const testing::TemporaryFolder folder;
  const std::string path = folder / "other.db";
  std::ofstream(path) << "";
  Must(Must(SqliteConnection::Open(path)).ExecuteScript("CREATE TABLE songs (title TEXT)"));
  const std::string before = ContentOf(path);
  EXPECT_TRUE(Fails(OpenSqlite(path), StatusCode::kFailedPrecondition, {"another program"}));
  EXPECT_EQ(ContentOf(path), before);

  std::ofstream(path) << std::string(5000, 'x');
  EXPECT_TRUE(Fails(OpenSqlite(path), StatusCode::kDataLoss, {"not a database"}));
  EXPECT_TRUE(Fails(OpenSqlite(folder / "no/such.db"), StatusCode::kUnavailable,
                    {"No such file or directory"}));
}

// Another server, which holds the write lock during the first change of the journal's mode on any
// connection that is opened after its own.
class Rival {
 public:
  explicit Rival(const std::string& path) : db_(Must(SqliteConnection::Open(path))) {
    instance = this;
    sqlite3_auto_extension(reinterpret_cast<void (*)()>(&Watch));
  }
  ~Rival() { sqlite3_reset_auto_extension(); }

  bool has_written() const { return has_written_; }

 private:
  static int Watch(sqlite3* connection, char** /*error*/, const sqlite3_api_routines* /*api*/) {
    const auto trace = [](unsigned, void*, void*, void* sql) {
      instance->Before(static_cast<const char*>(sql));
      return 0;
    };
    return sqlite3_trace_v2(connection, SQLITE_TRACE_STMT, trace, nullptr);
  }

  void Before(std::string_view sql) {
    if (std::exchange(is_writing_, false)) {
      has_written_ = db_.ExecuteScript("COMMIT").ok();
    } else if (!has_written_ && sql.find("journal_mode") != std::string_view::npos) {
      is_writing_ = db_.ExecuteScript("BEGIN IMMEDIATE").ok();
    }
  }

  static inline Rival* instance = nullptr;
  SqliteConnection db_;
  bool is_writing_ = false;
  bool has_written_ = false;
};

TEST(Sqlite, WaitsForAnotherServerThatStartsOnTheSameNewFile) {
  const TestDatabase database(DatabaseKind::kSqlite);
  std::ofstream(database.location()) << "";
  Rival rival(database.location());
  std::string mode;
  Must(Must(database.Open())->Read([&](Statements& db) {
    return db.Query("PRAGMA journal_mode", {}, [&](const Row& row) { mode = row.Text(0); });
  }));
  EXPECT_EQ(mode, "wal");
  EXPECT_TRUE(rival.has_written());
}

TEST(Postgres, RefusesANewerFormatAndOthersTables) {
  const TestDatabase database(DatabaseKind::kPostgres);
  database.Tamper("UPDATE faltung_format SET version = 99");
  EXPECT_TRUE(Fails(database.Open(), StatusCode::kFailedPrecondition, {"version 99"}));
  Must(Must(PostgresConnection::Open(database.location()))
           .ExecuteScript("DROP TABLE faltung_format"));
  EXPECT_TRUE(
      Fails(database.Open(), StatusCode::kInternal, {"\"faltung_filters\" already exists"}));
}

TEST(Postgres, ReplacesConnectionsThatWereCut) {
  const TestDatabase database(DatabaseKind::kPostgres);
  Store store(Must(database.Open()));
  for (const double tap : {1, 2}) {
    const filter::LoadedFilter filter = Make("a", {tap});
    Must(store.Put(filter.info, *filter.taps, IfTaken::kReplace));
    EXPECT_EQ(Must(store.Find("a")), filter.info);
    database.Tamper(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity "
        "WHERE datname = current_database() AND pid != pg_backend_pid()");
  }
}

TEST(Postgres, NamesADatabaseWithoutItsPassword) {
  EXPECT_EQ(Must(DescribePostgres("postgres://me:s%40cret@db:6432/fir?sslmode=require")),
            "postgresql://me@db:6432/fir");
  EXPECT_EQ(Must(DescribePostgres("postgresql:///fir?password=secret")), "postgresql:///fir");
  for (const char* url : {"postgresql://me:a@secret@db/fir", "postgresql://me:secret/x@db/fir",
                          "postgresql://me:secret%zz@db", "postgresql://me:secret@[db"}) {
    const absl::Status status = DescribePostgres(url).status();
    EXPECT_TRUE(Fails(status, StatusCode::kInvalidArgument, {"PGPASSWORD"})) << url;
    EXPECT_EQ(status.message().find("secret"), std::string::npos);
  }
}

}  // namespace
}  // namespace faltung::store
