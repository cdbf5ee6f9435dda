#include "client/filters/frequency_response.h"

#include <gtest/gtest.h>

#include <cmath>

#include "tests/support/reference.h"

namespace faltung::filters {
namespace {

TEST(RealFft, EqualsTheDirectSum) {
  constexpr size_t kSize = 8192;
  const RealFft fft(kSize);
  std::vector<std::complex<double>> bins;
  for (const int64_t tap_count : {1, 2, 31, 5001}) {
    std::vector<double> taps = testing::Random(1).Noise(tap_count);
    taps.resize(kSize);
    fft.Transform(taps, bins);
    ASSERT_EQ(bins.size(), kSize / 2 + 1);
    for (const size_t bin : {size_t{0}, size_t{1}, kSize / 6, kSize / 4, kSize / 2}) {
      EXPECT_NEAR(20 * std::log10(std::abs(bins[bin])),
                  testing::GainDb(taps, static_cast<double>(bin) / kSize), 1e-8);
    }
  }
}

TEST(PeakGain, IsThatOfTheLoudestChannelOrOfTheComplexFilter) {
  EXPECT_NEAR(PeakGain({{1, 1, 0, -2, 0, 1}, 2}), 4, 1e-12);
  for (const double tap : {1e-200, 1e200}) EXPECT_NEAR(PeakGain({{tap, 0, -tap}}) / tap, 2, 1e-12);
  // 1 + i z^-1 doubles a quarter of the rate.
  EXPECT_NEAR(PeakGain({{1, 0, 0, 1, 0, 1, -1, 0}, 4, 2}), 2, 1e-12);
}

}  // namespace
}  // namespace faltung::filters
