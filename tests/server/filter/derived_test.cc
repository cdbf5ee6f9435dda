#include "server/filter/derived.h"

#include "tests/support/stream_harness.h"

namespace faltung::filter {
namespace {

using testing::Must;
using testing::Signal;

class DerivedTest : public ::testing::Test, public testing::StreamHarness {};

TEST_F(DerivedTest, DefaultSpectraAreReadyAndShared) {
  const Signal taps = testing::Random(1).Noise(10000);
  Add({.name = "a"}, taps);
  const int64_t bytes = cache().counts().bytes;
  Add({.name = "twin"}, taps);
  const dsp::Plan plan = dsp::ChoosePlan(10000, {});
  EXPECT_EQ(Must(SpectraOf<float>(MustLoad("a"), plan)).levels,
            Must(SpectraOf<float>(MustLoad("twin"), plan)).levels);
  EXPECT_EQ(cache().counts().bytes, bytes);
}

TEST_F(DerivedTest, ChunkSizesShareTheSpectraOfALongFilter) {
  constexpr int64_t kTaps = 144'000;
  constexpr int64_t kBytesPerCopy = 8 * kTaps;
  Add({.name = "room"}, testing::Random(1).Noise(kTaps));
  const LoadedFilter room = MustLoad("room");
  const auto use = [&](std::initializer_list<int64_t> chunks) {
    for (const int64_t frames : chunks) {
      Must(SpectraOf<float>(room, dsp::ChoosePlan(kTaps, {frames, true})));
    }
    return cache().counts();
  };
  const CacheCounts registered = cache().counts();
  EXPECT_EQ(use({128, 256, 441, 480, 512, 882, 960, 1024, 2048, 4096, 32768, 131072}).misses,
            registered.misses);
  const CacheCounts all = use({32, 64, 160, 240, 320, 1920, 4410, 4800, 8192, 16384});
  EXPECT_LT(all.bytes - room.taps->bytes(), 2.5 * kBytesPerCopy);
}

TEST_F(DerivedTest, CachesResampledFiltersAndWholeSpectra) {
  Add({.name = "a", .sample_rate_hz = 44100}, {1, 2, 3});
  const LoadedFilter filter = MustLoad("a");
  const auto at_rate = [&](double hz) { return Must(Resample(filter, hz, {})).taps; };
  EXPECT_EQ(at_rate(48000), at_rate(48000));
  EXPECT_NE(at_rate(48000), at_rate(48000.001));
  const auto of_size = [&](int64_t size) { return Must(WholeSpectrumOf<float>(filter, size)); };
  EXPECT_EQ(of_size(64), of_size(64));
  EXPECT_NE(of_size(64), of_size(65));
}

}  // namespace
}  // namespace faltung::filter
