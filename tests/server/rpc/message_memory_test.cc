#include "server/rpc/message_memory.h"

#include <gmock/gmock.h>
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
  EXPECT_TRUE(memory_.Update({.stalled = 8}).wants_loan);
  EXPECT_EQ(main_.used(), (40 + 2 - 12) * kMiB);
  EXPECT_EQ(memory_.used(), memory_.limit());
  EXPECT_TRUE(memory_.HasRoom(4 * kMiB, tenant_));
  EXPECT_FALSE(memory_.is_short());

  messages.ShrinkTo(0);
  EXPECT_FALSE(memory_.Update({}).wants_loan);
  EXPECT_EQ(main_.used(), 0);
}

TEST_F(MessageMemoryTest, ServesWaitersInOrderOnceNothingIsLeftToBorrow) {
  const Reservation streams = main_.Charge(64 * kMiB);
  Reservation messages = memory_.Charge(16 * kMiB, tenant_);
  for (const char name : {'a', 'b', 'c'}) Enqueue(name, 2 * kMiB, tenant_);
  Enqueue('d', kMiB, tenant_);
  Enqueue('e', kMiB, tenant_);
  EXPECT_EQ(UpdateAndListWoken(), "a");  // The first passes without room.
  EXPECT_TRUE(memory_.is_short());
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
  // Two eighths of the budget are overdrawn, so the pause is two seconds.
  for (int i = 0; i < 20; ++i) EXPECT_EQ(UpdateAndListWoken(), "ab");
  EXPECT_EQ(UpdateAndListWoken(), "abc");

  // The line moves however far the budget is overdrawn: here by 64 eighths.
  const Reservation more = memory_.Charge(120 * kMiB, tenant_);
  Enqueue('d', 4 * kMiB, tenant_);
  for (int i = 1; i < 640; ++i) EXPECT_EQ(UpdateAndListWoken(), "abc");
  EXPECT_EQ(UpdateAndListWoken(), "abcd");
}

TEST_F(MessageMemoryTest, ATenantAtItsLimitHoldsUpOnlyItself) {
  Tenant small("b");
  small.set_limits({.max_memory_bytes = kMiB});
  for (const char name : {'a', 'b'}) Enqueue(name, 3 * kMiB, small);
  Enqueue('c', 2 * kMiB, tenant_);
  EXPECT_EQ(UpdateAndListWoken(), "ac");
  EXPECT_THAT(memory_.Update({}).full_tenants, ::testing::ElementsAre(&small));
  EXPECT_FALSE(memory_.is_short());
  woken_.clear();
  EXPECT_EQ(UpdateAndListWoken(), "b");
}

TEST(ClientPace, ResponsesShrinkForASlowReaderAndGrowForAFastOne) {
  ClientPace pace;
  EXPECT_EQ(pace.max_response_bytes(), 256 << 10);
  pace.NoteResponse(pace.max_response_bytes());
  pace.NoteStall();
  EXPECT_EQ(pace.max_response_bytes(), kSmallMessageBytes);
  EXPECT_TRUE(pace.is_slow());
  for (int i = 0; i < 200; ++i) pace.NoteResponse(pace.max_response_bytes());
  EXPECT_EQ(pace.max_response_bytes(), kMaxResponseBytes);
}

TEST(ClientPace, OnlyAClientThatSurelyReadsSkipsTheLine) {
  ClientPace pace;
  EXPECT_FALSE(pace.MustQueueAfter(kMinWindowBytes));
  for (int i = 0; i < 17; ++i) pace.NoteResponse(kMiB);
  EXPECT_TRUE(pace.MustQueueAfter(kMiB));
  pace.NoteResponse(kMiB);
  EXPECT_FALSE(pace.MustQueueAfter(kMiB));
  EXPECT_TRUE(pace.MustQueueAfter(3 * kMiB));
  pace.NoteStall();
  EXPECT_TRUE(pace.MustQueueAfter(kMiB));
}

}  // namespace
}  // namespace faltung::rpc
