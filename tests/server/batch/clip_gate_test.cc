#include "server/batch/clip_gate.h"

#include <gtest/gtest.h>

#include <deque>
#include <optional>

#include "tests/support/manual_strand.h"

namespace faltung::batch {
namespace {

class ClipGateTest : public ::testing::Test {
 protected:
  struct Clip {
    testing::ManualStrand strand;
    std::optional<absl::StatusOr<int64_t>> entered;
  };

  Clip& Arrive(bool was_refused = false) {
    Clip& clip = clips_.emplace_back();
    testing::Start(gate_.Enter(clip.strand, was_refused), clip.entered);
    return clip;
  }

  int64_t CountEntered() {
    int64_t count = 0;
    for (Clip& clip : clips_) {
      clip.strand.RunPosted();
      count += static_cast<int64_t>(clip.entered.has_value());
    }
    return count;
  }

  ClipGate gate_;
  std::deque<Clip> clips_;
};

TEST_F(ClipGateTest, RunsThirtyTwoAtATimeInOrderOfArrival) {
  for (int i = 0; i < 100; ++i) Arrive();
  for (int entered = 32; entered < 100; ++entered) {
    ASSERT_EQ(CountEntered(), entered);
    ASSERT_TRUE(clips_[entered - 1].entered && !clips_[entered].entered);
    gate_.Leave();
  }
  EXPECT_EQ(CountEntered(), 100);
}

TEST_F(ClipGateTest, ARefusedClipTriesAgainOnceAnotherHasEnded) {
  Arrive();
  EXPECT_TRUE(gate_.StepBack(**Arrive().entered));
  const Clip& retry = Arrive(/*was_refused=*/true);
  const Clip& later = Arrive();
  EXPECT_EQ(CountEntered(), 2);
  gate_.Leave();
  EXPECT_EQ(CountEntered(), 3);
  EXPECT_TRUE(retry.entered && !later.entered);
  gate_.Leave();
  EXPECT_EQ(CountEntered(), 4);
}

TEST_F(ClipGateTest, ARefusalIsFinalOnlyIfNoOtherClipCanHaveBeenInTheWay) {
  Arrive();
  const int64_t ended = **Arrive().entered;
  gate_.Leave();
  EXPECT_TRUE(gate_.StepBack(ended));
  EXPECT_FALSE(gate_.StepBack(**Arrive(/*was_refused=*/true).entered));
}

TEST_F(ClipGateTest, MoreRunAgainAfterRefusalsHaveLeftOnlyOne) {
  Arrive();
  ASSERT_TRUE(gate_.StepBack(**Arrive().entered));
  Arrive(/*was_refused=*/true);
  for (int i = 0; i < 32; ++i) Arrive();
  for (int i = 0; i < 31; ++i) gate_.Leave();
  EXPECT_EQ(CountEntered(), 2 + 31);
  gate_.Leave();
  EXPECT_EQ(CountEntered(), 2 + 31 + 2);
}

}  // namespace
}  // namespace faltung::batch
