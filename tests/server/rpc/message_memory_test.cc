#include "server/rpc/message_memory.h"

#include <gtest/gtest.h>

#include <map>

#include "server/rpc/client_pace.h"

namespace faltung::rpc {
namespace {

constexpr int64_t kMiB = 1 << 20;

// The main budget has 64 MiB, and that for messages 16.
class MessageMemoryTest : public ::testing::Test {
 protected:
  void Enqueue(char name, int64_t bytes, Tenant& tenant, bool holds_request = false) {
    memory_.Enqueue({bytes, &tenant, holds_request, [this, name] { return name == gone_; },
                     [this, name](Reservation memory) { woken_[name] = std::move(memory); }});
  }

  std::string UpdateAndListWoken() {
    memory_.Update({});
    std::string names;
    for (const auto& [name, memory] : woken_) names += name;
    return names;
  }

  MemoryBudget main_{64 << 20};
  MessageMemory memory_{4 * kMiB, main_};
  Tenant tenant_{"a"};
  std::map<char, Reservation> woken_;
  char gone_ = 0;
};

TEST_F(MessageMemoryTest, BorrowsBeforeAnyoneWaitsAndGivesItBack) {
  Reservation messages = memory_.Charge(40 * kMiB, tenant_);
  memory_.Update({.stalled = 8});
  EXPECT_EQ(main_.used(), (40 + 2 - 12) * kMiB);
  EXPECT_EQ(memory_.used(), memory_.limit());
  EXPECT_TRUE(memory_.HasRoom(4 * kMiB, tenant_));
  EXPECT_FALSE(memory_.is_short() || memory_.is_needed());

  memory_.NoteRefusal(main_.ReserveOwn({60 * kMiB, "a stream"}).status(), tenant_);
  memory_.Update({.stalled = 8});
  EXPECT_TRUE(memory_.is_needed());

  messages.ShrinkTo(0);
  memory_.Update({});
  EXPECT_EQ(main_.used(), 0);
}

TEST_F(MessageMemoryTest, ServesWaitersInOrderOnceNothingIsLeftToBorrow) {
  const Reservation streams = main_.Charge(64 * kMiB);
  Reservation messages = memory_.Charge(16 * kMiB, tenant_);
  for (const char name : {'a', 'b', 'c'}) Enqueue(name, 2 * kMiB, tenant_);
  Enqueue('d', kMiB, tenant_);
  Enqueue('e', kMiB, tenant_);
  EXPECT_EQ(UpdateAndListWoken(), "a");  // The first passes without room.
  EXPECT_TRUE(memory_.is_short() && memory_.is_needed());
  EXPECT_TRUE(memory_.HasRoom(kSmallMessageBytes, tenant_));
  gone_ = 'e';
  EXPECT_EQ(UpdateAndListWoken(), "ae");
  EXPECT_EQ(woken_['a'].bytes(), 2 * kMiB);
  EXPECT_EQ(woken_['e'].bytes(), 0);

  messages.ShrinkTo(13 * kMiB);
  EXPECT_EQ(UpdateAndListWoken(), "abe");
  EXPECT_FALSE(memory_.HasRoom(kMiB, tenant_));
  messages.ShrinkTo(0);
  EXPECT_EQ(UpdateAndListWoken(), "abcde");
}

TEST_F(MessageMemoryTest, TheLineMovesThoughNoMemoryIsEverFreed) {
  const Reservation streams = main_.Charge(64 * kMiB);
  const Reservation unread = memory_.Charge(16 * kMiB, tenant_);
  for (const char name : {'a', 'b', 'c'}) Enqueue(name, 4 * kMiB, tenant_);
  EXPECT_EQ(UpdateAndListWoken(), "a");
  woken_['a'].ShrinkTo(0);
  for (int i = 0; i < 10; ++i) EXPECT_EQ(UpdateAndListWoken(), "ab");
  EXPECT_EQ(UpdateAndListWoken(), "abc");
}

TEST_F(MessageMemoryTest, ATenantAtItsLimitHoldsUpOnlyItself) {
  Tenant small("b");
  small.set_limits({.max_memory_bytes = kMiB});
  for (const char name : {'a', 'b'}) Enqueue(name, 3 * kMiB, small);
  Enqueue('c', 2 * kMiB, tenant_);
  EXPECT_EQ(UpdateAndListWoken(), "ac");
  memory_.Update({});
  EXPECT_TRUE(memory_.IsNeededWithin(small));
  EXPECT_FALSE(memory_.is_short() || memory_.is_needed());
  woken_.clear();
  EXPECT_EQ(UpdateAndListWoken(), "b");
}

TEST(ClientPace, ResponsesShrinkForASlowReaderAndGrowForAFastOne) {
  const auto now = ClientPace::Clock::now();
  ClientPace pace;
  pace.AddBytesPerSecond(1);
  pace.Note(pace.max_response_bytes(), now - std::chrono::seconds(1), now);
  EXPECT_EQ(pace.max_response_bytes(), kSmallMessageBytes);
  EXPECT_TRUE(pace.is_slow());
  for (int i = 0; i < 200; ++i) pace.Note(pace.max_response_bytes(), now, now);
  EXPECT_EQ(pace.max_response_bytes(), kMaxResponseBytes);
  EXPECT_GT(pace.max_unqueued_bytes(), kMinWindowBytes);
}

TEST(ClientPace, AClientHasTimeToPlayWhatItsBuffersCanHold) {
  using std::chrono::seconds;
  const auto now = ClientPace::Clock::now();
  ClientPace pace;
  pace.AddBytesPerSecond(kMiB);
  for (int i = 0; i < 5; ++i) pace.Note(kMiB, now, now);
  EXPECT_EQ(pace.busy_until(), now + seconds(5));
  pace.Note(kMiB, now, now + seconds(100));
  EXPECT_EQ(pace.busy_until(), now + seconds(101));
  pace.Note(1000 * kMiB, now, now + seconds(200));
  EXPECT_EQ(pace.busy_until(), now + seconds(216));
}

}  // namespace
}  // namespace faltung::rpc
