#include "server/rpc/supervisor.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "server/base/retry.h"

namespace faltung::rpc {
namespace {

using absl::StatusCode;
using ::testing::HasSubstr;

constexpr int64_t kMebibyte = 1 << 20;

struct FakeCall final : SupervisedCall {
  explicit FakeCall(State state) : now(state) {}

  State state() const override { return now; }
  void NoteStall() override { has_stalled = true; }
  void Interrupt(const absl::Status& status) override {
    end.Update(status);
    now.wait_id = 0;
  }

  State now;
  bool has_stalled = false;
  absl::Status end;
};

// The idle limit is 600 seconds. The main budget has 64 MiB, and the budget for messages 16.
class SupervisorTest : public ::testing::Test {
 protected:
  FakeCall& Add(SupervisedCall::State state) {
    if (state.tenant == nullptr) state.tenant = &tenant_;
    state.wait_id = 1;
    FakeCall& call = calls_.emplace_back(state);
    watches_.push_back(supervisor_.Watch(call, /*delays_drain=*/true));
    return call;
  }

  // Inspects once a second. Before each inspection, `refusal` is noted for `tenant_`.
  void Pass(int seconds, const absl::Status& refusal = absl::OkStatus()) {
    for (int i = 0; i < seconds; ++i) {
      supervisor_.NoteStatus(refusal, tenant_);
      supervisor_.Inspect(time_ += std::chrono::seconds(1));
    }
  }

  MemoryBudget main_{64 * kMebibyte};
  MessageMemory memory_{4 * kMebibyte, main_};
  Supervisor supervisor_{Supervisor::Seconds(600), memory_};
  Tenant tenant_{"a"};
  Clock::time_point time_;
  std::deque<FakeCall> calls_;
  std::deque<decltype(supervisor_.Watch(calls_.front(), true))> watches_;
};

TEST_F(SupervisorTest, EndsACallThatHasWaitedForTheIdleLimit) {
  const FakeCall& idle = Add({});
  const FakeCall& kept = Add({.is_kept_open = true});
  FakeCall& active = Add({});
  FakeCall& working = Add({});
  working.now.wait_id = 0;
  Pass(600);
  EXPECT_TRUE(idle.end.ok());
  ++active.now.wait_id;
  Pass(1);
  EXPECT_EQ(idle.end.code(), StatusCode::kDeadlineExceeded);
  EXPECT_TRUE(kept.end.ok() && active.end.ok() && working.end.ok());
}

TEST_F(SupervisorTest, APausedPlayerGivesWayOnlyWhileNewcomersAreRefused) {
  const FakeCall& quiet = Add({.is_kept_open = true});
  const FakeCall& paused = Add({.is_writing = true, .is_kept_open = true});
  Pass(1000);
  EXPECT_TRUE(paused.end.ok());
  EXPECT_TRUE(paused.has_stalled && !quiet.has_stalled);
  Pass(1, RetryLater("too many streams"));
  EXPECT_EQ(paused.end.code(), StatusCode::kDeadlineExceeded);
  EXPECT_TRUE(quiet.end.ok());
}

TEST_F(SupervisorTest, AClientHasTimeToReadWhatItHasTakenThoughMemoryIsShort) {
  const Reservation messages = memory_.Charge(200 * kMebibyte, tenant_);
  const FakeCall& deaf = Add({.is_writing = true, .held_bytes = kMebibyte});
  const FakeCall& slow =
      Add({.is_writing = true, .held_bytes = kMebibyte, .taken_bytes = 100 * int64_t{16000}});
  const FakeCall& old = Add({.is_writing = true,
                             .is_kept_open = true,
                             .held_bytes = kMebibyte,
                             .taken_bytes = 1000 * kMebibyte});
  Pass(10);
  EXPECT_TRUE(deaf.end.ok());
  Pass(1);
  EXPECT_THAT(std::string(deaf.end.message()), HasSubstr("not being read"));
  Pass(99);
  EXPECT_TRUE(slow.end.ok());
  Pass(1);
  EXPECT_EQ(slow.end.code(), StatusCode::kResourceExhausted);
  // No buffer holds more than 16 MiB, which take 1049 seconds.
  Pass(948);
  EXPECT_TRUE(old.end.ok());
  Pass(1);
  EXPECT_EQ(old.end.code(), StatusCode::kResourceExhausted);
}

TEST_F(SupervisorTest, ALoanEndsTheLargestHolderFirstAndOnlyWhileWorkIsRefused) {
  const Reservation messages = memory_.Charge(30 * kMebibyte, tenant_);
  const FakeCall& small = Add({.is_writing = true, .held_bytes = kMebibyte});
  const FakeCall& large = Add({.is_writing = true, .held_bytes = 4 * kMebibyte});
  Pass(100, RetryLater("too many streams"));
  EXPECT_TRUE(large.end.ok());
  Pass(1, main_.ReserveOwn({60 * kMebibyte, "a stream"}).status());
  Pass(100);
  EXPECT_TRUE(!large.end.ok() && small.end.ok());
}

TEST_F(SupervisorTest, ATenantsRefusalEndsOnlyItsOwnCallsWithLargeMessages) {
  tenant_.set_limits({.max_memory_bytes = kMebibyte});
  const Reservation messages = memory_.Charge(kMebibyte, tenant_);
  const Tenant other("b");
  const FakeCall& own = Add({.is_writing = true, .held_bytes = kMebibyte});
  const FakeCall& small = Add({.is_writing = true});
  const FakeCall& foreign = Add({.tenant = &other, .is_writing = true, .held_bytes = kMebibyte});
  Pass(100, tenant_.memory().Reserve({1, "a stream"}).status());
  EXPECT_TRUE(!own.end.ok() && small.end.ok() && foreign.end.ok());
}

TEST_F(SupervisorTest, CallsWithSmallMessagesAreEndedOnlyIfTheirWindowsAddUp) {
  const Reservation messages = memory_.Charge(200 * kMebibyte, tenant_);
  const auto count_open = [&] {
    return std::ranges::count_if(calls_, [](const FakeCall& call) { return call.end.ok(); });
  };
  // Sixteen windows are a quarter of the budget.
  for (int i = 0; i < 16; ++i) Add({.is_writing = true});
  Pass(100);
  EXPECT_EQ(count_open(), 16);
  Add({.is_writing = true});
  Pass(100);
  EXPECT_EQ(count_open(), 15);
}

TEST_F(SupervisorTest, ATenantAtTwiceItsLimitGivesWayAtOnceWhenMemoryIsShort) {
  tenant_.set_limits({.max_memory_bytes = kMebibyte});
  const Reservation messages = memory_.Charge(4 * kMebibyte, tenant_);
  const FakeCall& small = Add({.is_writing = true, .taken_bytes = kMebibyte});
  const FakeCall& large =
      Add({.is_writing = true, .held_bytes = 4 * kMebibyte, .taken_bytes = kMebibyte});
  Pass(3);
  EXPECT_TRUE(large.end.ok());
  const Reservation more = memory_.Charge(200 * kMebibyte, tenant_);
  Pass(3);
  EXPECT_THAT(std::string(large.end.message()), HasSubstr("more than twice"));
  EXPECT_TRUE(small.end.ok());
}

TEST_F(SupervisorTest, ADrainWaitsOnlyForCallsWithWork) {
  FakeCall& call = Add({});
  EXPECT_TRUE(supervisor_.has_work());
  call.now.is_resting = true;
  EXPECT_FALSE(supervisor_.has_work());
  supervisor_.EndAll(absl::UnavailableError("stopped"));
  EXPECT_EQ(call.end.code(), StatusCode::kUnavailable);
}

}  // namespace
}  // namespace faltung::rpc
