#include "server/filter/cache.h"

#include <atomic>
#include <latch>

#include "tests/support/task_matchers.h"

namespace faltung::filter {
namespace {

using testing::Must;

struct Value {
  int64_t size;
  int64_t bytes() const { return size; }
};

class CacheTest : public ::testing::Test {
 protected:
  Task<std::shared_ptr<const Value>> Ask(const std::string& key, int64_t size = 40'000) {
    return cache_.Get(key, {size, "a value"}, Defer<Value>([this, size] {
                        ++made_;
                        return Value{size};
                      }));
  }

  std::shared_ptr<const Value> Get(const std::string& key, int64_t size = 40'000) {
    return Must(Ask(key, size));
  }

  MemoryBudget budget_{2'000'000};
  WorkerPool large_pool_{"large", 1, Priority::kNormal};
  Cache cache_{100'000, budget_, large_pool_};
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
  EXPECT_FALSE(budget_.ReserveOwn({3'000'000, "too much"}).ok());
  EXPECT_GT(budget_.used(), 80'000);

  const Reservation most = Must(budget_.ReserveOwn({1'950'000, "most"}));
  EXPECT_TRUE(testing::Fails(budget_.ReserveOwn({20'000, "the rest"}),
                             absl::StatusCode::kResourceExhausted,
                             {"the rest would take 20000 bytes", "2000000 for streams"}));
  EXPECT_THROW(Get("unused"), std::runtime_error);
  EXPECT_EQ(made_, 2) << "a value was made without its memory";
  held.reset();
  EXPECT_TRUE(budget_.ReserveOwn({50'000, "the rest"}).ok());
  EXPECT_EQ(budget_.used(), most.bytes());
}

TEST_F(CacheTest, DoesNotKeepFailures) {
  const auto failing = [] { return absl::UnavailableError("away"); };
  EXPECT_TRUE(
      testing::Fails(cache_.Get("a", {}, Defer<Value>(failing)), absl::StatusCode::kUnavailable));
  const auto throwing = []() -> Value { throw std::bad_alloc(); };
  EXPECT_THROW(Must(cache_.Get("a", {}, Defer<Value>(throwing))), std::bad_alloc);
  EXPECT_EQ(budget_.used(), 0);
  EXPECT_EQ(Get("a", 7)->size, 7);
}

Detached ExpectSize(Task<std::shared_ptr<const Value>> task, int64_t size) {
  EXPECT_EQ(Must(co_await task)->size, size);
}

// The value is too large to be kept, so it is made once only if the waiters hold on to it.
TEST_F(CacheTest, ThoseWhoWaitForAValueTakeNoThread) {
  constexpr int64_t kSize = 1'000'000;
  std::latch may_finish(1);
  WorkerPool elsewhere("elsewhere", 1, Priority::kNormal);
  {
    WorkerPool pool("test", 1, Priority::kNormal);
    const auto slow = [&] {
      may_finish.wait();
      return Value{kSize};
    };
    pool.Post([&] {
      ExpectSize(cache_.Get("slow", {kSize}, RunOn(elsewhere, Defer<Value>(slow))), kSize);
      for (int i = 0; i < 66; ++i) ExpectSize(Ask("slow"), kSize);
    });
    EXPECT_EQ(Must(RunOn(pool, Ask("other", 7)))->size, 7);
    may_finish.count_down();
  }
  EXPECT_EQ(made_, 1);
}

}  // namespace
}  // namespace faltung::filter
