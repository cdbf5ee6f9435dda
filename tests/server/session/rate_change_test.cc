// up_factor and down_factor, with filters that have no zeros to hide a wrong tap behind. The
// property tests combine them with the other options.

#include <gmock/gmock.h>

#include <algorithm>
#include <string>
#include <vector>

#include "server/dsp/rates/phase_matrix.h"
#include "tests/support/every_target.h"
#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using absl::StatusCode;
using ::testing::ElementsAre;
using testing::Fails;
using testing::Must;
using testing::Signal;
using testing::TestStream;

// One frame of scipy's upfirdn, by its definition.
double UpFirDownAt(const Signal& x, const Signal& h, int64_t up, int64_t frame_of_z) {
  long double sum = 0;
  for (int64_t tap = frame_of_z % up; tap < std::ssize(h) && tap <= frame_of_z; tap += up) {
    const int64_t i = (frame_of_z - tap) / up;
    if (i < std::ssize(x)) sum += static_cast<long double>(h[tap]) * x[i];
  }
  return static_cast<double>(sum);
}

struct RateCase {
  int up;
  int down;
  int64_t tap_count;
  int64_t chunk_frames;
  bool has_phase_matrix;
};

class RateChangeTest : public testing::EveryTarget, public testing::StreamHarness {
 protected:
  // Compares a few hundred frames from all over the output.
  double ErrorDbOf(const RateCase& c, dsp::SampleFormat format) {
    const Signal h = random_.Noise(c.tap_count);
    const Signal x = random_.Noise(2 * c.tap_count / c.up + 40 * c.down / c.up + 500);
    Add({.name = "h"}, h);
    TestStream stream = Must(Open({.filter = "h",
                                   .input_format = format,
                                   .output_format = format,
                                   .chunk_frames_hint = c.chunk_frames,
                                   .up_factor = c.up,
                                   .down_factor = c.down}));
    for (int64_t sent = 0; sent < std::ssize(x);) {
      const int64_t end = std::min(std::ssize(x), sent + random_.LogBetween(1, 2 * c.chunk_frames));
      Must(stream.Write(Signal(x.begin() + sent, x.begin() + end)));
      sent = end;
      RunBackgroundJobs();
      const int64_t complete = (sent - 1) * c.up + std::min<int64_t>(c.up, c.tap_count);
      EXPECT_EQ(stream.output_frames(), dsp::CeilDiv(complete, c.down)) << "no frame waits";
    }
    Must(stream.Finish());
    const Signal y = stream.output();
    EXPECT_EQ(std::ssize(y), ((std::ssize(x) - 1) * c.up + c.tap_count - 1) / c.down + 1);
    Signal actual;
    Signal expected;
    for (int64_t k = 0; k < std::ssize(y); k += random_.Between(1, 1 + std::ssize(y) / 100)) {
      actual.push_back(y[k]);
      expected.push_back(UpFirDownAt(x, h, c.up, k * c.down));
    }
    return testing::ErrorDb(actual, expected);
  }

  testing::Random random_{1};
};
FALTUNG_ON_EVERY_TARGET(RateChangeTest);

TEST_P(RateChangeTest, IsExactAndAnswersAtOnce) {
  const std::vector<RateCase> cases = {{1, 8, 129, 4096, false},
                                       {1, 50, 1001, 4096, false},
                                       {160, 147, 3201, 441, false},
                                       {4, 1, 257, 16, false},
                                       {6, 4, 50, 100, false},
                                       {7, 2, 3, 5, false},
                                       {3, 3, 10, 7, false},
                                       {4096, 4095, 20'000, 1000, false},
                                       {1, 4096, 400'000, 4096, false},
                                       {1, 50, 20'001, 65536, true},
                                       {2, 1, 30'000, 480, true},
                                       {6, 4, 9000, 1000, true},
                                       {5, 7, 40'000, 8192, true},
                                       {1, 1000, 500'000, 1 << 18, true},
                                       {100, 1, 100'000, 256, true}};
  for (const RateCase& c : cases) {
    SCOPED_TRACE(::testing::Message() << c.up << "/" << c.down << " with " << c.tap_count);
    EXPECT_EQ(dsp::IsPhaseMatrixCheaper(c.tap_count, *dsp::Route(1, 1, 0), {c.up, c.down},
                                        {c.chunk_frames, true}),
              c.has_phase_matrix);
    EXPECT_LE(ErrorDbOf(c, dsp::SampleFormat::kF32), testing::kMaxErrorDb<float>);
    EXPECT_LE(ErrorDbOf(c, dsp::SampleFormat::kF64), testing::kMaxErrorDb<double>);
  }
}

class RateOptionsTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  RateOptionsTest() {
    Add({.name = "h"}, {1, 2, 3, 4, 5});
    Add({.name = "96k", .sample_rate_hz = 96000}, {1});
  }
};

TEST_F(RateOptionsTest, EachModeStartsAndEndsWhereTheProtoSays) {
  const auto run = [&](OutputMode mode, int64_t skip = 0) {
    return Must(StreamHarness::Run(
        {.filter = "h", .mode = mode, .skip_frame_count = skip, .up_factor = 3, .down_factor = 2},
        {1, 10, 100}));
  };
  // z is 1, 2, 3, 14, 25, 30, 140, 250, 300, 400, 500.
  EXPECT_THAT(run(OutputMode::kFull), ElementsAre(1, 3, 25, 140, 300, 500));
  EXPECT_THAT(run(OutputMode::kCausal), ElementsAre(1, 3, 25, 140, 300));
  EXPECT_THAT(run(OutputMode::kSame), ElementsAre(3, 25, 140, 300, 500));
  EXPECT_THAT(run(OutputMode::kSame, 3), ElementsAre(300, 500));
}

TEST_F(RateOptionsTest, TheFiltersRateIsTheStreamsTimesUp) {
  EXPECT_TRUE(Open({.filter = "96k", .sample_rate_hz = 48000, .up_factor = 2}).ok());
  EXPECT_TRUE(Open({.filter = "96k", .sample_rate_hz = 96000, .down_factor = 2}).ok());
  EXPECT_TRUE(Open({.filter = "96k", .sample_rate_hz = 96000.0 / 47, .up_factor = 47}).ok());
  EXPECT_TRUE(Open({.filter = "96k", .up_factor = 5}).ok());
  EXPECT_TRUE(Fails(Open({.filter = "96k", .sample_rate_hz = 96000, .up_factor = 2}),
                    StatusCode::kFailedPrecondition, {"96000 Hz", "192000 Hz"}));
}

TEST_F(RateOptionsTest, RefusesWhatHasNoMeaningAtAnotherRate) {
  const std::vector<std::pair<StreamConfig, const char*>> cases = {
      {{.up_factor = 4097}, "up_factor is 4097"},
      {{.down_factor = -1}, "down_factor is -1"},
      {{.mode = OutputMode::kValid, .up_factor = 2}, "OUTPUT_MODE_VALID"},
      {{.dry_gain = 1, .down_factor = 2}, "dry_gain"},
      {{.framing = Framing{64}, .down_factor = 2}, "framing"},
      {{.resample_filter = true, .up_factor = 2, .down_factor = 2}, "resample_filter"},
      {{.alignment = Alignment::kPeak, .up_factor = 2}, "ALIGNMENT_PEAK"}};
  for (auto [config, cause] : cases) {
    config.filter = "h";
    EXPECT_TRUE(Fails(Open(config), StatusCode::kInvalidArgument, {cause}));
  }
  TestStream stream = Must(Open({.filter = "h", .down_factor = 2}));
  EXPECT_TRUE(Fails(stream.Switch({"h"}), StatusCode::kInvalidArgument, {"switch", "down_factor"}));
}

TEST_F(RateOptionsTest, WorkOnFarMoreOutputThanInputComesInSlices) {
  Add({.name = "long"}, Signal(400'000, 1));
  // All output is skipped, so no full response ends the work.
  const auto stream = Must(Stream::Open(
      {.filter = "long", .skip_frame_count = INT64_MAX, .up_factor = 4096}, context()));
  const testing::Bytes bytes(size_t{4} << 20);
  const std::array chunk = {std::span(bytes)};
  stream->Push(chunk);
  EXPECT_TRUE(stream->is_heavy());
  testing::Bytes out(1024);
  Must(stream->Work(out));
  EXPECT_GT(stream->summary().input_frame_count, 0);
  EXPECT_LT(stream->summary().input_frame_count, 5000);
}

}  // namespace
}  // namespace faltung::session
