#include <gmock/gmock.h>

#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using ::testing::DoubleNear;
using testing::Must;
using ::testing::Pointwise;
using testing::Signal;
using testing::TestStream;

class SwitchTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  SwitchTest() {
    for (const int gain : {1, 2, 3, 4}) Add({.name = std::to_string(gain)}, {1.0 * gain});
  }

  // Constant input through [1], switched after 100 frames. Gives the next 2000 frames.
  Signal SwitchTo(const Signal& taps) {
    Add({.name = "next"}, taps);
    TestStream stream = Must(Open({.filter = "1", .mode = OutputMode::kCausal}));
    Must(stream.Write(Signal(100, 1)));
    Must(stream.Switch({"next"}));
    Must(stream.Write(Signal(2000, 1)));
    const Signal output = stream.output();
    return {output.begin() + 100, output.end()};
  }

  static Signal RampTo(double level) {
    Signal ramp(2000, level);
    for (int k = 0; k < 1024; ++k) ramp[k] = 1 + (level - 1) * (k + 1) / 1024;
    return ramp;
  }

  static std::string Announced(const TestStream& stream) {
    std::string text;
    for (const StreamInfo& info : stream.infos()) {
      text += info.filter.name + "@" + std::to_string(info.start_frame_index) + " ";
    }
    return text;
  }
};

TEST_F(SwitchTest, NeitherClicksNorSwells) {
  EXPECT_THAT(SwitchTo({-1}), Pointwise(DoubleNear(2e-7), RampTo(-1)));
  EXPECT_THAT(SwitchTo({1, -0.9}), Pointwise(DoubleNear(2e-7), RampTo(0.1)));
  EXPECT_EQ(SwitchTo({1}), Signal(2000, 1));
}

TEST_F(SwitchTest, DuringAFadeOnlyTheLatestWaits) {
  TestStream stream = Must(Open({.filter = "1"}));
  Must(stream.Write({1}));
  Must(stream.Switch({"2", 4}));
  EXPECT_EQ(Announced(stream), "1@0 2@1 ");
  Must(stream.Write({1}));
  Must(stream.Switch({"3", 0}));
  Must(stream.Switch({"4", 2}));
  Must(stream.Write(Signal(6, 1)));
  EXPECT_EQ(stream.output(), (Signal{1, 1.25, 1.5, 1.75, 2, 3, 4, 4}));
  EXPECT_EQ(Announced(stream), "1@0 2@1 4@5 ");
}

TEST_F(SwitchTest, TheTailIsThatOfTheLongestFilterStillSounding) {
  Add({.name = "long"}, Signal(5, 1));
  const auto output_for_fade = [&](int64_t fade) {
    TestStream stream = Must(Open({.filter = "long"}));
    Must(stream.Switch({"1", fade}));
    Must(stream.Write({1, 0}));
    Must(stream.Finish());
    return stream.output();
  };
  EXPECT_EQ(output_for_fade(2), (Signal{1, 0}));
  EXPECT_EQ(output_for_fade(4), (Signal{1, 0.5, 0.25, 0, 0, 0}));
}

TEST_F(SwitchTest, TheNewFilterHearsExactlyTheKeptFrames) {
  Add({.name = "sum"}, Signal(20'000, 1));
  Add({.name = "first"}, Signal(9000, 1));
  const auto frames_heard = [&](const std::string& first, int64_t history) {
    TestStream stream = Must(Open({.filter = first,
                                   .output_format = dsp::SampleFormat::kF64,
                                   .history_frame_count = history}));
    Must(stream.Write(Signal(30'000, 1)));
    Must(stream.Switch({"sum", 0}));
    Must(stream.Write({0}));
    return stream.output().back();
  };
  EXPECT_NEAR(frames_heard("1", 0), 8192, 1e-9);
  EXPECT_NEAR(frames_heard("first", 8500), 9000, 1e-9);
  EXPECT_NEAR(frames_heard("1", 12'345), 12'345, 1e-9);
  EXPECT_NEAR(frames_heard("1", 25'000), 19'999, 1e-9);
}

TEST_F(SwitchTest, TheDryPathReachesAsFarBackAsTheHistory) {
  Add({.name = "slow", .sample_rate_hz = 500}, {1});  // Its lead is 14112 frames.
  for (const std::optional<Framing>& framing : {std::optional<Framing>(), {Framing{100}}}) {
    TestStream stream = Must(Open({.filter = "1",
                                   .sample_rate_hz = 48000,
                                   .resample_filter = true,
                                   .wet_gain = 0,
                                   .dry_gain = 1,
                                   .history_frame_count = 15000,
                                   .framing = framing}));
    Must(stream.Write(Signal(20'000, 1)));
    Must(stream.Switch({"slow"}));
    Must(stream.Write(Signal(20'000, 1)));
    EXPECT_EQ(stream.output(), Signal(40'000, 1));
  }
}

TEST_F(SwitchTest, WithFramingTheOverlapIsTheFade) {
  TestStream stream =
      Must(Open({.filter = "1", .framing = Framing{8, 4, dsp::WindowShape::kBartlett}}));
  Must(stream.Write(Signal(3, 1)));
  Must(stream.Switch({"3"}));
  Must(stream.Write(Signal(7, 1)));
  Must(stream.Finish());
  EXPECT_THAT(stream.output(),
              Pointwise(DoubleNear(1e-6), Signal{1, 1, 1, 1, 1, 1.5, 2, 2.5, 3, 3}));
  EXPECT_EQ(Announced(stream), "1@0 3@4 ");
}

TEST(SwitchAtOnce, TakesOnlyWhatIsCached) {
  testing::StreamHarness harness;
  harness.Add({.name = "a"}, {1});
  harness.Add({.name = "b"}, {2});
  harness.Add({.name = "long"}, testing::Signal(1'000'000, 1));
  testing::TestStream stream = Must(harness.Open({.filter = "a"}));
  const auto at_once = [&](const std::string& filter) {
    return RunBlocking(stream.stream().QueueSwitch({filter, 0}, Fetch::kCacheOnly)).ok();
  };
  for (const char* name : {"long", "b", "a"}) Must(stream.Switch({name, 0}));
  EXPECT_FALSE(at_once("long"));
  EXPECT_TRUE(at_once("b"));
  Must(stream.Write({1}));

  harness.Add({.name = "b"}, {3});
  Must(stream.Switch({"b", 0}));
  Must(stream.Write({1}));
  EXPECT_EQ(stream.output(), (testing::Signal{2, 3}));
}

TEST(OpenAtOnce, TakesOnlySmallStreamsWhoseFilterIsCached) {
  testing::StreamHarness harness;
  harness.Add({.name = "h"}, {1});
  const auto at_once = [&](const StreamConfig& config) {
    return RunBlocking(Stream::Open(config, harness.context(), 0, Fetch::kCacheOnly)).ok();
  };
  const auto again_at_once = [&](const StreamConfig& config) {
    Must(harness.Open(config));
    return at_once(config);
  };
  EXPECT_TRUE(again_at_once({.filter = "h"}));
  EXPECT_FALSE(again_at_once({.filter = "h", .channel_count = 64}));
  EXPECT_FALSE(again_at_once({.filter = "h", .history_frame_count = 100'000}));
  EXPECT_FALSE(again_at_once({.filter = "h", .framing = Framing{.window_size = 16}}));
}

}  // namespace
}  // namespace faltung::session
