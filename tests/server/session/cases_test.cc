// Faults that convolvers are known for, each with its right value. Those about partitions and
// resampling are with the tests of server/dsp, and those about switching in switch_test.cc.

#include <gmock/gmock.h>

#include <cmath>

#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using dsp::SampleFormat;
using testing::Convolve;
using testing::ErrorDb;
using testing::Must;
using testing::Random;
using testing::Signal;
using testing::TestStream;

class CasesTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  Signal Filter(const Signal& x, const Signal& h, StreamConfig config = {}) {
    config.filter = Add({.name = "h"}, h).name;
    return Must(Run(config, x));
  }
  using StreamHarness::Run;
};

TEST_F(CasesTest, KnownAnswersInEveryMode) {
  const Signal x = {3, 4, 5, 6, 5, 4};
  EXPECT_EQ(Filter(x, {1, 2, 3}), (Signal{3, 10, 22, 28, 32, 32, 23, 12}));
  EXPECT_EQ(Filter(x, {1, 2, 3}, {.mode = OutputMode::kCausal}), (Signal{3, 10, 22, 28, 32, 32}));
  EXPECT_EQ(Filter(x, {1, 2, 3}, {.mode = OutputMode::kValid}), (Signal{22, 28, 32, 32}));
  EXPECT_EQ(Filter({1, 2}, {1, 2, 3}, {.mode = OutputMode::kValid}), Signal());
  EXPECT_EQ(Filter({}, {1, 2, 3}), Signal());
}

TEST_F(CasesTest, SameIsNotOffByOne) {
  EXPECT_EQ(Filter({3, 4, 5}, {1, 2, 3, 4}, {.mode = OutputMode::kSame}), (Signal{10, 22, 34}));
  EXPECT_EQ(Filter({1}, {1, -1}, {.mode = OutputMode::kSame}), Signal{1});
}

TEST_F(CasesTest, TheTailIsNotLost) {
  EXPECT_EQ(Filter({1}, {1, 2, 3}), (Signal{1, 2, 3}));
  EXPECT_EQ(Filter({1}, {0, 0, 1}), (Signal{0, 0, 1}));
}

TEST_F(CasesTest, ChunksOfAnySizeAreAnsweredAtOnce) {
  Random random(1);
  const Signal h = random.Noise(5000);
  Add({.name = "h"}, h);
  TestStream stream = Must(Open({.filter = "h"}));
  Signal x;
  for (const int64_t size : {1024, 512, 48, 441, 1, 0, 1024}) {
    const Signal chunk = random.Noise(size);
    x.insert(x.end(), chunk.begin(), chunk.end());
    Must(stream.Write(chunk));
    EXPECT_EQ(stream.output_frames(), std::ssize(x));
  }
  Must(stream.Finish());
  EXPECT_LE(ErrorDb(stream.output(), Filter(x, h)), -120);
  EXPECT_LE(ErrorDb(stream.output(), Convolve(x, h)), -120);
}

TEST_F(CasesTest, ThereIsNoHiddenGain) {
  EXPECT_EQ(Filter({1, -0.5}, {0.5}), (Signal{0.5, -0.25}));
  const Signal x = Random(2).Noise(3000);
  EXPECT_EQ(Filter(x, {1}), x);
  EXPECT_LE(ErrorDb(Filter(x, testing::Impulse(0, 100'000), {.mode = OutputMode::kCausal}), x),
            -120);
}

TEST_F(CasesTest, QuietTapsAllCount) {
  const Signal y = Filter(Signal(50'000, 1), Signal(50'000, 1e-7));
  ASSERT_EQ(y.size(), 99'999);
  EXPECT_NEAR(y[49'999], 5e-3, 5e-9);
}

TEST_F(CasesTest, OneNanEndsItsOwnStreamOnly) {
  Add({.name = "h"}, Random(3).Noise(1000));
  TestStream good = Must(Open({.filter = "h"}));
  Signal x(200, 1);
  Must(good.Write(x));
  const Signal expected = Must(Run({.filter = "h"}, x));
  x[100] = NAN;
  EXPECT_TRUE(testing::IsInvalid(Run({.filter = "h"}, x), {"frame 100, channel 0 is nan"}));
  Must(good.Finish());
  EXPECT_EQ(good.output(), expected);
}

TEST_F(CasesTest, DenormalsAreFlushed) {
  // Were they kept, these products would be 1e-10.
  for (const size_t tap_count : {1, 3000}) {
    const auto silence = ::testing::Each(0.0);
    EXPECT_THAT(Filter(Signal(500, 1e-40), Signal(tap_count, 1e30)), silence);
    EXPECT_THAT(Filter(Signal(500, 1e30), Signal(tap_count, 1e-40)), silence);
  }
  const volatile float tiny = 1e-40F;
  EXPECT_GT(tiny * 2, 0) << "the caller's own arithmetic has changed";
}

TEST_F(CasesTest, IntegerOutputSaturates) {
  Add({.name = "h"}, {1});
  TestStream stream = Must(Open({.filter = "h", .output_format = SampleFormat::kS16}));
  Must(stream.Write({1.5, -1.5, -1}));
  EXPECT_EQ(stream.output(), (Signal{32767.0 / 32768, -1, -1}));
  EXPECT_EQ(stream.stream().summary().clipped_sample_count, 2);
}

TEST_F(CasesTest, TrueStereoIsNotCrossed) {
  Add({.name = "h", .channel_count = 4, .input_count = 2}, {1, 2, 3, 4});
  EXPECT_EQ(Must(Run({.filter = "h", .channel_count = 2}, {1, 0})), (Signal{1, 2}));
  EXPECT_EQ(Must(Run({.filter = "h", .channel_count = 2}, {0, 1})), (Signal{3, 4}));
}

TEST_F(CasesTest, ChannelsPairUpOrFanOut) {
  Add({.name = "mono"}, {2});
  Add({.name = "stereo", .channel_count = 2}, {2, 3});
  EXPECT_EQ(Must(Run({.filter = "mono", .channel_count = 2}, {1, 10})), (Signal{2, 20}));
  EXPECT_EQ(Must(Run({.filter = "stereo", .channel_count = 2}, {1, 10})), (Signal{2, 30}));
  EXPECT_EQ(Must(Run({.filter = "stereo"}, {1, 10})), (Signal{2, 3, 20, 30}));
}

TEST_F(CasesTest, AMatrixMultipliesComplexNumbers) {
  Add({.name = "h", .channel_count = 4, .input_count = 2}, {2, 3, -3, 2});
  // (4 + 5i) (2 + 3i)
  EXPECT_EQ(Must(Run({.filter = "h", .channel_count = 2}, {4, 5})), (Signal{-7, 22}));
}

TEST_F(CasesTest, TheTextbookLoopKeepsTheLastPartialSegment) {
  Signal x(150);
  for (size_t n = 0; n < x.size(); n += 10) x[n] = 1;
  const Signal h = Random(4).Noise(31);
  const Signal y =
      Filter(x, h, {.framing = Framing{.window_size = 34, .hop_size = 34, .fft_size = 64}});
  ASSERT_EQ(y.size(), 180);
  EXPECT_LE(ErrorDb(y, Convolve(x, h)), -120);
  EXPECT_NEAR(y[170], h[30], 1e-6);  // Only the impulse at 140 reaches this far.
}

TEST_F(CasesTest, FramedOutputIsSentAsItBecomesFinal) {
  Add({.name = "h"}, {1, 2, 3});
  TestStream stream =
      Must(Open({.filter = "h", .framing = Framing{100, 0, dsp::WindowShape::kHann}}));
  for (const auto& [frames, sent] : {std::pair{99, 0}, {1, 50}, {49, 50}, {101, 200}}) {
    Must(stream.Write(Signal(frames, 1)));
    EXPECT_EQ(stream.output_frames(), sent);
  }
}

TEST_F(CasesTest, AStreamResumesFromItsRecentInput) {
  Random random(5);
  const Signal h = random.Noise(700);
  const Signal x = random.Noise(5000);
  const Signal whole = Filter(x, h);
  const Signal rest = Filter({x.begin() + 3000 - 700, x.end()}, h, {.skip_frame_count = 700});
  EXPECT_LE(ErrorDb(rest, {whole.begin() + 3000, whole.end()}), -120);
  EXPECT_EQ(Filter(x, h, {.mode = OutputMode::kValid, .skip_frame_count = INT64_MAX}), Signal());
}

TEST_F(CasesTest, ManyShortPathsIntoOneOutputAreExact) {
  constexpr int kInputs = 64;
  const Signal h = Random(1).Noise(int64_t{100} * kInputs);
  const Signal x = Random(2).Noise(int64_t{3000} * kInputs);
  Add({.name = "h", .channel_count = kInputs, .input_count = kInputs}, h);
  Signal sum(3099);
  for (int i = 0; i < kInputs; ++i) {
    const Signal y = Convolve(testing::ChannelOf(x, i, kInputs), testing::ChannelOf(h, i, kInputs));
    for (size_t n = 0; n < y.size(); ++n) sum[n] += y[n];
  }
  const StreamConfig config = {.filter = "h", .channel_count = kInputs, .chunk_frames_hint = 3000};
  EXPECT_LE(ErrorDb(Must(Run(config, x)), sum), testing::kMaxErrorDb<float>);
}

TEST(ManyChannels, EachKeepsToItself) {
  testing::StreamHarness harness({.limits = {.max_channels = kMaxChannels}});
  harness.Add({.name = "h"}, {2});
  for (const int channels : {64, 100, 513, kMaxChannels}) {
    for (const auto format : {dsp::SampleFormat::kF32, dsp::SampleFormat::kF64}) {
      testing::Signal x = testing::Random(1).Noise(int64_t{300} * channels);
      const testing::Signal y = testing::Must(harness.Run({.filter = "h",
                                                           .channel_count = channels,
                                                           .input_format = format,
                                                           .output_format = format},
                                                          x));
      for (double& sample : x) sample *= 2;
      EXPECT_LE(testing::ErrorDb(y, x), -140) << channels;
    }
  }
}

}  // namespace
}  // namespace faltung::session
