// How a stream finds, and moves to, the plan for its chunks.

#include <algorithm>

#include "server/session/partitioned_engine.h"
#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using testing::Must;
using testing::Signal;

constexpr int64_t kTaps = 100'000;

class PlanningTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  void Start(int64_t hint) {
    Add({.name = "h"}, taps_);
    const StreamConfig config = {.filter = "h", .chunk_frames_hint = hint};
    engine_ = Must(PartitionedEngine<float>::Make(Must(BindFilter(MustLoad("h"), config, {})),
                                                  config, 0, history_, context()));
  }

  void Feed(int64_t frames) {
    engine_->NoteChunk(frames);
    while (frames > 0) {
      const int64_t run = engine_->BeginRun(frames);
      frames -= run;
      for (const double sample : random_.Noise(run)) {
        *history_.Extend(1)[0] = static_cast<float>(input_.emplace_back(sample));
      }
      engine_->EndRun();
      dsp::PlanarBuffer<float> out(1, run);
      engine_->Render(out.First(run));
      output_.insert(output_.end(), out[0], out[0] + run);
    }
  }

  // Feeds chunks until the plan is the best for them, and gives how many that took.
  int ChunksUntilReplanned(int64_t frames) {
    int count = 0;
    for (; engine_->plan() != dsp::ChoosePlan(kTaps, {frames, true}) && count < 1000; ++count) {
      Feed(frames);
      RunBackgroundJobs();
    }
    return count;
  }

  double ErrorOfLatestDb(int64_t frames) const {
    Signal actual;
    Signal expected;
    for (int64_t n = std::ssize(output_) - frames; n < std::ssize(output_); n += frames / 200 + 1) {
      actual.push_back(output_[n]);
      expected.push_back(testing::ConvolveAt(input_, taps_, n));
    }
    return testing::ErrorDb(actual, expected);
  }

  testing::Random random_{1};
  Signal taps_ = random_.Noise(kTaps);
  Signal input_;
  Signal output_;
  dsp::History<float> history_{1, 0};
  std::unique_ptr<PartitionedEngine<float>> engine_;
};

TEST_F(PlanningTest, FollowsChunksFromTinyToHugeAndBack) {
  Start(0);
  for (const int64_t frames : {1, 65536, 2, 480}) {
    const int count = ChunksUntilReplanned(frames);
    EXPECT_TRUE(count > 0 && count < (frames > 1000 ? 20 : 400)) << frames << ": " << count;
    Feed(frames);
    EXPECT_LE(ErrorOfLatestDb(count * frames), -120) << frames;
  }
}

TEST_F(PlanningTest, StartsOnTheHintAndOutgrowsAWrongOne) {
  Start(65536);
  EXPECT_EQ(ChunksUntilReplanned(65536), 0);
  EXPECT_LT(ChunksUntilReplanned(64), 40);
}

TEST_F(PlanningTest, TheOldPlanAnswersWhileTheNewIsBuilt) {
  Start(1);
  const dsp::Plan first = engine_->plan();
  for (int i = 0; i < 8; ++i) Feed(65536);
  EXPECT_EQ(engine_->plan(), first);
  // By now the history has long forgotten the frame at which the new plan was asked for.
  EXPECT_LT(ChunksUntilReplanned(65536), 5);
  Feed(65536);
  EXPECT_LE(ErrorOfLatestDb(400'000), -120);
}

TEST(ChunkWatcher, LeavesSteadyStreamsAlone) {
  ChunkWatcher regular(ChunkingFor(480), kTaps);
  ChunkWatcher irregular(ChunkingFor(0), kTaps);
  testing::Random random(2);
  for (int64_t i = 0, frame = 0; i < 10'000; ++i) {
    ASSERT_FALSE(regular.Note(i * 480, 480));
    const int64_t frames = random.Between(200, 900);
    ASSERT_FALSE(irregular.Note(frame, frames));
    frame += frames;
  }
}

TEST(ChunkWatcher, NoticesThatRegularChunksHaveShifted) {
  ChunkWatcher watcher(ChunkingFor(480), kTaps);
  int changes = static_cast<int>(watcher.Note(0, 7));
  for (int64_t i = 0; i < 1000; ++i) changes += static_cast<int>(watcher.Note(7 + i * 480, 480));
  EXPECT_EQ(changes, 1);
  EXPECT_EQ(watcher.chunking(), (dsp::Chunking{480, true}));
}

}  // namespace
}  // namespace faltung::session
