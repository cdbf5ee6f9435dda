#include "server/base/worker_pool.h"

#include <gmock/gmock.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <latch>
#include <stdexcept>
#include <vector>

#include "server/base/waiting.h"

namespace faltung {
namespace {

int Niceness() { return getpriority(PRIO_PROCESS, gettid()); }

TEST(WorkerPoolTest, JobsRunSideBySideAtThePoolsPriorityWhoeverPostsThem) {
  std::array<int, 4> seen{};
  std::latch all_running(seen.size());
  std::latch all_done(seen.size());
  WorkerPool pool("test", seen.size(), Priority::kNormal);
  WorkerPool low("low", 1, Priority::kLow);
  low.Post([&] {
    for (int& niceness : seen) {
      pool.Post([&] {
        all_running.arrive_and_wait();
        niceness = Niceness();
        all_done.count_down();
      });
    }
  });
  all_done.wait();
  EXPECT_THAT(seen, ::testing::Each(Niceness()));
}

TEST(WorkerPoolTest, ATaskComesBackFromAnotherPoolWithItsResultOrItsException) {
  WorkerPool low("low", 1, Priority::kLow);
  EXPECT_EQ(*RunBlocking(RunOn(low, Defer<int>(Niceness))), std::min(19, Niceness() + 10));
  const auto fail = []() -> int { throw std::range_error(""); };
  EXPECT_THROW(RunBlocking(RunOn(low, Defer<int>(fail))).IgnoreError(), std::range_error);
}

TEST(WorkerPoolTest, AJobThatBlocksLeavesItsPlaceToAnother) {
  std::latch other_done(1);
  std::latch both_done(1);
  WorkerPool pool("test", 1, Priority::kNormal);
  pool.Post([&] {
    const WorkerPool::Blocking blocking;
    other_done.wait();
    both_done.count_down();
  });
  pool.Post([&] { other_done.count_down(); });
  both_done.wait();
}

Detached Start(Task<> task) { EXPECT_TRUE((co_await task).ok()); }

TEST(WorkerPoolTest, ThoseWhoWaitForASemaphoreTakeNoThreadAndKeepTheirOrder) {
  Semaphore semaphore(1);
  std::latch may_finish(1);
  std::latch bystander_done(1);
  std::vector<int> order;
  WorkerPool elsewhere("elsewhere", 1, Priority::kNormal);
  {
    WorkerPool pool("test", 1, Priority::kNormal);
    for (int i = 0; i < 100; ++i) {
      const auto work = [&, i] {
        may_finish.wait();
        order.push_back(i);
        return absl::OkStatus();
      };
      pool.Post([&, work] { Start(semaphore.Run(RunOn(elsewhere, Defer<void>(work)))); });
    }
    pool.Post([&] { bystander_done.count_down(); });
    bystander_done.wait();
    may_finish.count_down();
  }  // The pool ends only when its coroutines have.
  EXPECT_EQ(order.size(), 100);
  EXPECT_TRUE(std::ranges::is_sorted(order));
}

}  // namespace
}  // namespace faltung
