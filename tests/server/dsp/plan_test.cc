#include "server/dsp/partitioned/plan.h"

#include <gtest/gtest.h>

#include "tests/support/reference.h"

namespace faltung::dsp {
namespace {

// Covers each tap once, and lets no level wait for input that its taps need already.
::testing::AssertionResult IsSound(const Plan& plan, int64_t tap_count) {
  int64_t end = plan.direct_taps;
  bool is_sound = end <= kMaxDirectTaps;
  for (const LevelPlan& level : plan.levels) {
    is_sound &= level.offset == end && end < tap_count && level.partition_count() > 0;
    is_sound &= level.offset % level.block == 0;
    is_sound &= level.block <= MaxBlock(tap_count);
    end = level.end;
  }
  return ::testing::AssertionResult(is_sound && end == tap_count) << plan.ToString();
}

TEST(Plan, IsSoundForAnyFilterAndChunking) {
  testing::Random random(1);
  for (int i = 0; i < 3000; ++i) {
    const int64_t tap_count = random.LogBetween(1, 1 << 23);
    const Chunking chunking = {random.LogBetween(1, 1 << 24), random.OneIn(2)};
    ASSERT_TRUE(IsSound(ChoosePlan(tap_count, chunking, random.Pick({1, 64})), tap_count))
        << tap_count << " taps, chunks of " << chunking.frames;
  }
}

TEST(Plan, AppliesShortFiltersAndTinyChunksDirectly) {
  EXPECT_EQ(ChoosePlan(8, {4096, true}).ToString(), "direct 8");
  EXPECT_GT(ChoosePlan(100'000, {1, true}).direct_taps, 0);
}

TEST(Plan, FitsItsHeadToTheUsualNetworkChunks) {
  for (const int64_t chunk : {441, 480, 960}) {
    EXPECT_EQ(chunk % ChoosePlan(144'000, {chunk, true}).head_block(), 0) << chunk;
    EXPECT_GT(ChoosePlan(144'000, {chunk, true}).head_block(), 256) << chunk;
  }
}

TEST(Plan, LeavesTimeToSpreadLargeBlocks) {
  const LevelPlan last = ChoosePlan(480'000, {256, true}).levels.back();
  EXPECT_GE(last.offset - last.block, 8 * 256);
  // With many channels, a smaller block is as much work.
  const LevelPlan wide = ChoosePlan(144'000, {480, true}, 64).levels.back();
  EXPECT_GE(wide.offset - wide.block, 8 * 480);
}

}  // namespace
}  // namespace faltung::dsp
