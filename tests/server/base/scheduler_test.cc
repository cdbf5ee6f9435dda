// The scheduling rule, on one simulated core with a fake clock.

#include "server/base/scheduler.h"

#include <gmock/gmock.h>

#include <algorithm>
#include <deque>

namespace faltung {
namespace {

using namespace std::chrono_literals;

struct SimulatedCall {
  Clock::duration job;       // The CPU time that each job takes.
  Clock::duration period{};  // From one job's arrival to the next. With 0, a job is always waiting.
  const void* tenant = nullptr;
  double reserved_cores = 0;
  Clock::duration start{};

  std::shared_ptr<Account> account = std::make_shared<Account>();
  Reservation reservation;
  bool is_waiting = false;
  Clock::duration used{};
  Clock::duration longest_answer{};  // From a job's arrival to its end.
};

class SchedulerTest : public ::testing::Test {
 protected:
  SimulatedCall& Add(SimulatedCall call) {
    if (call.reserved_cores > 0) {
      call.account->NoteChunkDuration(call.period > 0s ? call.period : 10ms);
      call.reservation = *call.account->reserved().Reserve(InMicrocores(call.reserved_cores));
    }
    return calls_.emplace_back(std::move(call));
  }

  void RunUntil(Clock::duration end) {
    while (elapsed_ < end) {
      for (SimulatedCall& call : calls_) {
        if (call.start > elapsed_ || std::exchange(call.is_waiting, true)) continue;
        scheduler_.Push({call.account, call.tenant, call.account->Deadline(now())}, &call);
      }
      if (scheduler_.empty()) {
        elapsed_ += 10us;
        continue;
      }
      const auto [claim, call] = scheduler_.Pop();
      elapsed_ += call->job;
      scheduler_.Charge(claim, call->job, now());
      call->used += call->job;
      call->longest_answer = std::max(call->longest_answer, elapsed_ - call->start);
      call->start = call->period > 0s ? call->start + call->period : elapsed_;
      call->is_waiting = false;
    }
  }

  int64_t waiting_count() const {
    return std::ranges::count_if(calls_,
                                 [this](const auto& call) { return call.start <= elapsed_; });
  }
  double ShareOf(const SimulatedCall& call) const { return 1.0 * call.used / elapsed_; }

  const int studio_ = 0;
  const int lab_ = 0;

 private:
  Clock::time_point now() const { return Clock::time_point(1h + elapsed_); }

  std::deque<SimulatedCall> calls_;
  Scheduler<SimulatedCall*> scheduler_;
  Clock::duration elapsed_{};
};

TEST_F(SchedulerTest, TenantsShareEquallyAndThenTheirCallsWhateverTheSizeOfTheirJobs) {
  const SimulatedCall& alone = Add({.job = 20us, .tenant = &studio_});
  const SimulatedCall& small = Add({.job = 10us, .tenant = &lab_});
  const SimulatedCall& large = Add({.job = 3ms, .tenant = &lab_});
  RunUntil(2s);
  EXPECT_NEAR(ShareOf(alone), 0.5, 0.01);
  EXPECT_NEAR(ShareOf(small), 0.25, 0.01);
  EXPECT_NEAR(ShareOf(large), 0.25, 0.01);
}

TEST_F(SchedulerTest, ACallThatNeedsLessThanItsShareWaitsForOneJobAtMost) {
  for (int i = 0; i < 16; ++i) Add({.job = 500us});
  const SimulatedCall& modest = Add({.job = 200us, .period = 10ms, .start = 100ms});
  RunUntil(20s);
  EXPECT_LE(modest.longest_answer, 700us);
}

TEST_F(SchedulerTest, TimeSpentIdleEarnsLittleCredit) {
  const SimulatedCall& early = Add({.job = 500us});
  const SimulatedCall& late = Add({.job = 500us, .start = 1s});
  RunUntil(2s);
  EXPECT_NEAR(ShareOf(late), 0.25, 0.01);
  EXPECT_LE(early.longest_answer, 5ms);
}

TEST_F(SchedulerTest, AnEndlessSeriesOfNewCallsStarvesNobody) {
  const SimulatedCall& old = Add({.job = 500us});
  for (Clock::duration end = 1ms; end < 1s; end += 1ms) {
    // Each ends with its first job, and the next takes its place.
    while (waiting_count() < 3) Add({.job = 500us, .period = 1h, .start = end - 1ms});
    RunUntil(end);
  }
  EXPECT_GT(ShareOf(old), 0.1);
}

TEST_F(SchedulerTest, ReservedWorkGoesFirstAndTheRestIsStillShared) {
  std::vector<const SimulatedCall*> crowd(200);
  for (auto& call : crowd) call = &Add({.job = 500us});
  const SimulatedCall& live = Add({.job = 6ms, .period = 10ms, .reserved_cores = 0.6});
  RunUntil(5s);
  EXPECT_LE(live.longest_answer, 6500us);
  for (const SimulatedCall* call : crowd) EXPECT_NEAR(ShareOf(*call), 0.4 / 200, 0.0002);
}

TEST_F(SchedulerTest, ShortChunksGoBeforeLongOnes) {
  for (int i = 0; i < 50; ++i) Add({.job = 500us, .period = 100ms, .reserved_cores = 0.005});
  const SimulatedCall& quick = Add({.job = 100us, .period = 1ms, .reserved_cores = 0.1});
  RunUntil(1s);
  EXPECT_LE(quick.longest_answer, 600us);
}

TEST_F(SchedulerTest, ACallThatExceedsItsReservationHurtsOnlyItself) {
  const SimulatedCall& liar = Add({.job = 500us, .reserved_cores = 0.01});
  const SimulatedCall& honest = Add({.job = 4ms, .period = 10ms, .reserved_cores = 0.4});
  const SimulatedCall& ordinary = Add({.job = 500us});
  RunUntil(5s);
  EXPECT_LE(honest.longest_answer, 5ms);
  EXPECT_GT(ShareOf(ordinary), 0.28);
  EXPECT_LT(ShareOf(liar), 0.32);
}

TEST(AllowanceTest, CoversABurstOfOneSecondHoweverLongItWasIdle) {
  Allowance allowance;
  const Clock::time_point now(1h);
  allowance.Spend(900ms, now);
  EXPECT_TRUE(allowance.Covers(100ms, now));
  EXPECT_FALSE(allowance.Covers(101ms, now));
  EXPECT_TRUE(allowance.Covers(500ms, now + 400ms));
  EXPECT_FALSE(allowance.Covers(1001ms, now + 1h));
}

}  // namespace
}  // namespace faltung
