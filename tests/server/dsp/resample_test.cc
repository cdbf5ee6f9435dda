#include "server/dsp/rates/resample.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tests/support/reference.h"
#include "tests/support/status_matchers.h"

namespace faltung::dsp {
namespace {

using testing::GainDb;
using testing::Impulse;
using testing::Must;
using testing::Signal;

constexpr int64_t kMaxTaps = 1 << 23;

struct Converted {
  Signal taps;
  int64_t lead;
};

Converted Convert(const Signal& taps, double from_hz, double to_hz) {
  const Resampling resampling = PlanResampling(std::ssize(taps), from_hz, to_hz, kMaxTaps).value();
  return {Must(Resample({taps}, resampling)).values, resampling.lead};
}

double WorstDeviationDb(const Signal& taps, double from_hz, double to_hz, double up_to_hz) {
  const Signal converted = Convert(taps, from_hz, to_hz).taps;
  double worst = 0;
  for (int i = 0; i <= 100; ++i) {
    const double hz = up_to_hz * i / 100;
    worst = std::max(worst, std::abs(GainDb(converted, hz / to_hz) - GainDb(taps, hz / from_hz)));
  }
  return worst;
}

TEST(Resample, LevelDoesNotFollowTheRatio) {
  const Signal taps = Convert(Impulse(500, 1001), 48000, 96000).taps;
  EXPECT_NEAR(std::accumulate(taps.begin(), taps.end(), 0.0), 1, 1e-5);
}

TEST(Resample, IsNeitherDullNorLate) {
  EXPECT_LE(WorstDeviationDb({1}, 44100, 48000, 18000), 0.01);
  EXPECT_LE(WorstDeviationDb(Impulse(147, 148), 44100, 48000, 18000), 0.01);
  const auto [taps, lead] = Convert(Impulse(147, 148), 44100, 48000);
  EXPECT_EQ(std::max_element(taps.begin(), taps.end()) - taps.begin(), lead + 160);
}

TEST(Resample, KeepsTheResponseOfAMinimumPhaseFilterBetweenAnyRates) {
  const Signal taps = {1, -0.7, 0.2, 0.05};
  const Signal rates = {100, 8000, 11025, 22050, 32000, 44100, 47999.5, 48000, 96000, 384000};
  for (const double from_hz : rates) {
    for (const double to_hz : rates) {
      if (from_hz == to_hz) continue;
      EXPECT_LE(WorstDeviationDb(taps, from_hz, to_hz, 0.4 * std::min(from_hz, to_hz)), 0.01)
          << from_hz << " to " << to_hz;
    }
  }
}

TEST(Resample, LeadIsAWholeNumberOfFramesBetweenCommonRates) {
  for (const double from_hz : {16000, 32000, 44100, 48000, 88200, 96000, 192000}) {
    for (const double to_hz : {44100, 48000, 96000}) {
      const Resampling plan = PlanResampling(1, from_hz, to_hz, kMaxTaps).value();
      EXPECT_EQ(static_cast<double>(plan.padding) * to_hz, static_cast<double>(plan.lead) * from_hz)
          << from_hz << " to " << to_hz;
    }
  }
}

TEST(Resample, KeepsChannelsApartAndSilentOnesSilent) {
  const Resampling plan = PlanResampling(2, 44100, 48000, kMaxTaps).value();
  const Signal taps = Must(Resample({{1, 0, 0, 0, 0, -1}, 3}, plan)).values;
  EXPECT_EQ(testing::ChannelOf(taps, 0, 3), Convert({1, 0}, 44100, 48000).taps);
  EXPECT_EQ(testing::ChannelOf(taps, 1, 3), Signal(plan.tap_count));
  EXPECT_EQ(testing::ChannelOf(taps, 2, 3), Convert({0, -1}, 44100, 48000).taps);
}

TEST(Resample, RefusesWhatWouldPassTheLimit) {
  EXPECT_FALSE(PlanResampling(kMaxTaps / 2, 48000, 96000, kMaxTaps));
  for (const double extreme : {1e-300, 1e-3, 1e12, 1e300}) {
    EXPECT_FALSE(PlanResampling(1, 48000, extreme, kMaxTaps)) << extreme;
    EXPECT_FALSE(PlanResampling(1, extreme, 48000, kMaxTaps)) << extreme;
  }
}

}  // namespace
}  // namespace faltung::dsp
