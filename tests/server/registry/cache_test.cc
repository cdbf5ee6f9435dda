#include "server/registry/cache.h"

#include <atomic>
#include <latch>
#include <thread>
#include <vector>

#include "tests/support/status_matchers.h"

namespace faltung::registry {
namespace {

using testing::Must;

struct Value {
  int64_t size;
  int64_t bytes() const { return size; }
};

class CacheTest : public ::testing::Test {
 protected:
  std::shared_ptr<const Value> Get(const std::string& key, int64_t size = 40'000) {
    return Must(cache_.Get<Value>(key, {size, "a value"}, [&] {
      ++made_;
      return Value{size};
    }));
  }

  Budget budget_{2'000'000, "(--flag)"};
  Cache cache_{100'000, budget_};
  std::atomic<int> made_ = 0;
};

TEST_F(CacheTest, KeepsTheMostRecentlyUsedWithinItsBytes) {
  for (const char* key : {"a", "b", "a", "c", "a"}) Get(key);
  EXPECT_EQ(made_, 3);
  EXPECT_LE(cache_.counts().bytes, 100'000);
  Get("b");
  EXPECT_EQ(made_, 4);
}

TEST_F(CacheTest, StillSharesWhatItCannotKeep) {
  auto huge = Get("huge", 1'000'000);
  const auto evicted = Get("evicted");
  for (int i = 0; i < 100; ++i) Get(std::to_string(i));
  EXPECT_LE(cache_.counts().bytes, 100'000);
  EXPECT_EQ(Get("huge"), huge);
  EXPECT_EQ(Get("evicted"), evicted);

  const std::weak_ptr<const Value> watcher = huge;
  huge.reset();
  EXPECT_TRUE(watcher.expired());
}

TEST_F(CacheTest, UnusedValuesGiveWayToOtherUsesOfMemory) {
  auto held = Get("held");
  Get("unused");
  EXPECT_FALSE(cache_.Reserve({3'000'000, "too much"}).ok());
  EXPECT_GT(budget_.used(), 80'000);

  const Reservation most = Must(cache_.Reserve({1'950'000, "most"}));
  EXPECT_TRUE(testing::Fails(cache_.Reserve({20'000, "the rest"}),
                             absl::StatusCode::kResourceExhausted,
                             {"the rest would take 20000 bytes", "2000000 (--flag)"}));
  EXPECT_THROW(Get("unused"), std::runtime_error);
  EXPECT_EQ(made_, 2) << "a value was made without its memory";
  held.reset();
  EXPECT_TRUE(cache_.Reserve({50'000, "the rest"}).ok());
  EXPECT_EQ(budget_.used(), most.bytes());
}

TEST_F(CacheTest, DoesNotKeepFailures) {
  const auto failed = cache_.Get<Value>("a", {}, [] { return absl::UnavailableError("away"); });
  EXPECT_TRUE(testing::Fails(failed, absl::StatusCode::kUnavailable));
  const auto throwing = []() -> Value { throw std::bad_alloc(); };
  EXPECT_THROW(cache_.Get<Value>("a", {}, throwing).IgnoreError(), std::bad_alloc);
  EXPECT_EQ(budget_.used(), 0);
  EXPECT_EQ(Get("a", 7)->size, 7);
}

TEST_F(CacheTest, MakesAValueOnceWhileOtherKeysGoOn) {
  std::latch started(1);
  std::latch may_finish(1);
  std::vector<std::jthread> threads;
  threads.emplace_back([&] {
    Must(cache_.Get<Value>("slow", {}, [&] {
      started.count_down();
      may_finish.wait();
      return Value{1};
    }));
  });
  started.wait();
  for (int i = 0; i < 4; ++i) threads.emplace_back([&] { EXPECT_EQ(Get("slow")->size, 1); });
  Get("other");
  may_finish.count_down();
  threads.clear();
  EXPECT_EQ(made_, 1);
}

}  // namespace
}  // namespace faltung::registry
