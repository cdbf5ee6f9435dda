#include <array>
#include <cmath>
#include <regex>

#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using absl::StatusCode;
using dsp::SampleFormat;
using dsp::WindowShape;
using testing::Fails;
using testing::IsInvalid;
using testing::Must;
using testing::Signal;
using testing::TestStream;

class StreamErrorsTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  StreamErrorsTest() {
    Add({.name = "one"}, {1});
    Add({.name = "31"}, Signal(31, 1));
    Add({.name = "long"}, Signal(100'000, 1));
    Add({.name = "three", .channel_count = 3}, {1, 2, 3});
    Add({.name = "downmix", .channel_count = 2, .input_count = 2}, {1, 1});
    Add({.name = "cd", .sample_rate_hz = 44100}, {1});
  }
  using StreamHarness::Run;
};

TEST_F(StreamErrorsTest, ABadConfigNamesTheFieldAndTheValue) {
  const std::vector<std::pair<StreamConfig, const char*>> cases = {
      {{.filter = "one", .channel_count = -1}, "channel_count is -1"},
      {{.filter = "one", .channel_count = 65}, "at most 64 (--max-channels)"},
      {{.filter = "three", .channel_count = 2}, "has 2 channels and the filter \"three\" has 3"},
      {{.filter = "downmix"}, "channel_count 1, but the filter \"downmix\" is a matrix"},
      {{.filter = "downmix", .channel_count = 2, .dry_gain = 1}, "2 inputs to 1 outputs"},
      {{.filter = "one", .sample_rate_hz = -8}, "sample_rate_hz is -8"},
      {{.filter = "cd", .sample_rate_hz = 1e12, .resample_filter = true}, "--max-taps"},
      {{.filter = "one", .wet_gain = NAN}, "wet_gain is nan"},
      {{.filter = "one", .wet_gain = 1e39}, "finite as a float"},
      {{.filter = "one", .dry_gain = HUGE_VAL}, "dry_gain is inf"},
      {{.filter = "one", .skip_frame_count = -1}, "skip_frame_count is -1"},
      {{.filter = "one", .history_frame_count = (1 << 23) + 1}, "--max-history-frames"},
      {{.filter = "one", .chunk_frames_hint = -1}, "chunk_frames_hint is -1"},
      {{.filter = "one", .mode = OutputMode::kSame, .alignment = Alignment::kPeak},
       "ALIGNMENT_PEAK cannot come in mode OUTPUT_MODE_SAME"},
      {{.filter = "one", .mode = OutputMode::kValid, .alignment = Alignment::kPeak},
       "OUTPUT_MODE_VALID"},
      {{.filter = "one", .delay_frame_count = 1}, "alignment is not"},
      {{.filter = "one", .alignment = Alignment::kLead, .delay_frame_count = -1},
       "delay_frame_count is -1"},
      {{.filter = "one", .alignment = Alignment::kLead, .delay_frame_count = INT64_MAX},
       "--max-taps"},
      {{.channel_count = 2, .inline_filter = Must(Build({.channel_count = 3}, {1, 2, 3}))},
       "the inline filter has 3"},
  };
  for (const auto& [config, message] : cases) {
    EXPECT_TRUE(IsInvalid(Open(config), {message})) << message;
  }
  EXPECT_TRUE(Open({.filter = "one", .chunk_frames_hint = INT64_MAX}).ok());
}

TEST_F(StreamErrorsTest, TwoStatedRatesMustAgree) {
  EXPECT_TRUE(Fails(Open({.filter = "cd", .sample_rate_hz = 48000}),
                    StatusCode::kFailedPrecondition, {"44100", "48000", "resample_filter"}));
  EXPECT_EQ(Must(Run({.filter = "cd", .resample_filter = true}, {1})), Signal{1});
  EXPECT_EQ(Must(Run({.filter = "one", .sample_rate_hz = 8, .resample_filter = true}, {1})),
            Signal{1});
}

TEST_F(StreamErrorsTest, ABadFramingNamesValuesThatWouldDo) {
  const std::vector<std::pair<Framing, const char*>> cases = {
      {{0}, "window_size is 0"},
      {{INT64_MAX}, "at most 33554402"},
      {{34, 34, WindowShape::kRectangular, 63}, "34 + 31 - 1 = 64"},
      {{34, 34, WindowShape::kRectangular, -1}, "fft_size is -1"},
      {{34, 34, WindowShape::kRectangular, 34 * 16384 + 1}, "use 64 to 557056"},
      {{64, 30, WindowShape::kHann}, "hop_size 32 or 16 would do"},
      {{64, 64, WindowShape::kHann}, "hop_size 32 would do"},
      {{64, 65}, "hop_size 64 would do"},
      {{64, -1}, "hop_size 64 would do"},
      {{1024, 8}, "at most 64 (--max-window-per-hop)"},
      {{131, 0, WindowShape::kHann}, "window_size 132 with hop_size 66 would do"},
      {{131, 0, WindowShape::kBlackman}, "window_size 132 with hop_size 44 would do"},
  };
  for (const auto& [framing, message] : cases) {
    EXPECT_TRUE(IsInvalid(Open({.filter = "31", .framing = framing}), {message})) << message;
    EXPECT_TRUE(
        IsInvalid(Open({.filter = "31", .channel_count = 2, .framing = framing}), {message}));
  }
}

TEST_F(StreamErrorsTest, TheSuggestedFramingIsAccepted) {
  const std::string message(
      Open({.filter = "long", .framing = Framing{4, 2, WindowShape::kHann}}).status().message());
  std::smatch sizes;
  ASSERT_TRUE(std::regex_search(message, sizes, std::regex(R"(size (\d+) with hop_size (\d+) w)")))
      << message;
  const Framing suggested = {std::stoll(sizes[1]), std::stoll(sizes[2]), WindowShape::kHann};
  EXPECT_TRUE(Open({.filter = "long", .framing = suggested}).ok());
}

TEST_F(StreamErrorsTest, ABadSampleIsNamedByItsPlaceInTheStream) {
  for (const SampleFormat format : {SampleFormat::kF32, SampleFormat::kF64}) {
    TestStream stream = Must(Open({.filter = "one",
                                   .channel_count = 3,
                                   .input_format = format,
                                   .output_format = SampleFormat::kF64}));
    Signal chunk(15'000);
    Must(stream.Write(chunk));
    chunk[3 * 4000 + 2] = HUGE_VAL;
    chunk[3 * 4001 + 0] = NAN;
    EXPECT_TRUE(IsInvalid(stream.Write(chunk), {"frame 9000, channel 2 is inf"}));
  }
}

TEST_F(StreamErrorsTest, InputMustNotEndWithinAFrame) {
  TestStream stream = Must(Open({.filter = "one", .channel_count = 2}));
  Must(stream.Write({1, 2, 3}));
  EXPECT_TRUE(IsInvalid(stream.Finish(), {"within frame 1, after 4 of its 8 bytes"}));
}

TEST_F(StreamErrorsTest, OutputThatOverflowsIsAnError) {
  using enum SampleFormat;
  Add({.name = "loud"}, {1e30});
  for (const auto& [in, out] : {std::pair{kF32, kF32}, {kF32, kS16}, {kF64, kF32}}) {
    EXPECT_TRUE(
        IsInvalid(Run({.filter = "loud", .input_format = in, .output_format = out}, {1, 1e30}),
                  {"overflows to infinity at frame 1"}));
  }
  EXPECT_EQ(Must(Run({.filter = "loud", .output_format = kF64}, {0x1p100})),
            Signal{0x1p100 * 1e30});
}

TEST_F(StreamErrorsTest, ABadSwitchIsRefused) {
  const auto switching = [&](StreamConfig config, const FilterSwitch& filter_switch) {
    config.filter = "one";
    return Must(Open(config)).Switch(filter_switch);
  };
  EXPECT_TRUE(Fails(switching({}, {"none"}), StatusCode::kNotFound));
  EXPECT_TRUE(Fails(switching({.sample_rate_hz = 8000}, {"cd"}), StatusCode::kFailedPrecondition));
  EXPECT_TRUE(IsInvalid(switching({}, {"three"}), {"output channels from 1 to 3"}));
  EXPECT_TRUE(IsInvalid(switching({}, {"one", -1}), {"fade_frame_count is -1"}));
  EXPECT_TRUE(IsInvalid(switching({}, {"one", (1 << 20) + 1}), {"--max-fade-frames"}));
  EXPECT_TRUE(IsInvalid(switching({.mode = OutputMode::kSame}, {"one"}), {"OUTPUT_MODE_SAME"}));
  EXPECT_TRUE(IsInvalid(switching({.mode = OutputMode::kValid}, {"one"}), {"OUTPUT_MODE_VALID"}));
  EXPECT_TRUE(IsInvalid(switching({.framing = Framing{.window_size = 8, .fft_size = 16}}, {"31"}),
                        {"8 + 31 - 1 = 38"}));
}

}  // namespace
}  // namespace faltung::session
