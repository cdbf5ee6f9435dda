#include "client/plot/decay.h"

#include <gtest/gtest.h>

#include <cmath>

#include "tests/support/reference.h"

namespace faltung::plot {
namespace {

constexpr int kRate = 16000;

// Noise that falls by 60 dB in `t60` seconds, over steady noise at `floor_db`.
testing::Signal Room(double t60, double seconds, double floor_db = -400) {
  const int64_t count = std::llround(seconds * kRate);
  testing::Signal taps = testing::Random(1).Noise(count);
  const testing::Signal floor = testing::Random(2).Noise(count);
  for (int64_t n = 0; n < count; ++n) {
    taps[n] *= std::pow(10, -3 * static_cast<double>(n) / (t60 * kRate));
    taps[n] += std::pow(10, floor_db / 20) * floor[n];
  }
  return taps;
}

std::vector<double> Remaining(const testing::Signal& taps) {
  const filters::FilterData filter = {taps};
  return RemainingEnergy(ImpulseResponse::AllOf(filter).front());
}

// The range is 0 if there is no reverberation time.
Reverberation Measure(const testing::Signal& taps, double rate = kRate) {
  return MeasureReverberation(Remaining(taps), rate).value_or(Reverberation{});
}

TEST(RemainingEnergy, SumsTheSquaresFromTheEnd) {
  EXPECT_EQ(Remaining({0, 4, -2, 1}), (std::vector{21.0 / 16, 21.0 / 16, 5.0 / 16, 1.0 / 16, 0.0}));
}

TEST(Reverberation, IsTheSlopeOfAnExponentialAtAnyScale) {
  for (const double scale : {1e-250, 1.0, 1e250}) {
    testing::Signal taps(kRate / 10);
    for (int n = 0; n < 2 * kRate; ++n)
      taps.push_back(scale * std::pow(10, -3 * n / (0.8 * kRate)));
    const Reverberation fit = Measure(taps);
    EXPECT_EQ(fit.range_db, 30);
    EXPECT_NEAR(fit.seconds, 0.8, 1e-6);
    EXPECT_NEAR(fit.start_db, 60 * 0.1 / 0.8, 1e-4);
  }
}

TEST(Reverberation, IsNotLengthenedByALongNoiseFloorOrByPadding) {
  testing::Signal taps = Room(1, 6, -48);
  for (const size_t padding : {0, 3 * kRate}) {
    taps.resize(taps.size() + padding);
    EXPECT_EQ(Measure(taps).range_db, 30);
    EXPECT_NEAR(Measure(taps).seconds, 1, 0.03);
  }
}

TEST(Reverberation, IsT20WhereTheDecayIsTooShallowForT30) {
  for (const testing::Signal& taps : {Room(1, 3, -40), Room(1, 0.7)}) {
    EXPECT_EQ(Measure(taps).range_db, 20);
    EXPECT_NEAR(Measure(taps).seconds, 1, 0.05);
  }
}

TEST(Reverberation, IsAbsentWhereTheDecayIsTooShallowForEither) {
  EXPECT_EQ(Measure(Room(1, 3, -30)).range_db, 0);
  EXPECT_EQ(Measure(Room(1, 0.4)).range_db, 0);
  EXPECT_EQ(Measure(Room(1e9, 1)).range_db, 0);
}

TEST(Reverberation, IsAbsentWhereTheDecayIsNotStraight) {
  testing::Signal taps = Room(3, 4);
  const testing::Signal fast = Room(0.15, 4);
  for (size_t n = 0; n < taps.size(); ++n) taps[n] = fast[n] + 0.03 * taps[n];
  EXPECT_EQ(Measure(taps).range_db, 0);
}

TEST(Reverberation, IsAbsentWhereItWouldNotDescribeARoom) {
  testing::Signal dry = Room(1, 2);
  dry[0] = 300;
  EXPECT_EQ(Measure(dry).range_db, 0);
  EXPECT_EQ(Measure(Room(0.02, 1)).range_db, 0);
  EXPECT_EQ(Measure(Room(1, 2), /*rate=*/0).range_db, 0);
  EXPECT_EQ(Measure(testing::Impulse(500, 1000)).range_db, 0);
  EXPECT_EQ(Measure(testing::Signal(1000)).range_db, 0);
}

}  // namespace
}  // namespace faltung::plot
