#include "server/base/worker_pool.h"

#include <gmock/gmock.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <latch>

#include "server/base/priority.h"

namespace faltung {
namespace {

int Niceness() { return getpriority(PRIO_PROCESS, gettid()); }

TEST(WorkerPoolTest, JobsRunSideBySideAtThePoolsPriorityWhoeverPostsThem) {
  std::array<int, 4> seen{};
  std::latch all_running(seen.size());
  std::latch all_done(seen.size());
  WorkerPool pool("test", seen.size(), Priority::kNormal);
  AtLowPriority([&] {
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

}  // namespace
}  // namespace faltung
