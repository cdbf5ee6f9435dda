#include "client/filters/frequency_response.h"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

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

TEST(PeakGain, FindsAPeakBetweenTheBinsOfALongFilter) {
  // A burst of a complex sine has a peak of its length, and the narrowest that there is.
  constexpr int kTaps = 16384;
  for (const double bin : {0.13, 100.25, 777.4, kTaps / 2.0 - 0.2, kTaps - 0.3}) {
    FilterData complex = {{}, 4, 2};
    FilterData real = {{}, 3};
    for (int n = 0; n < kTaps; ++n) {
      const std::complex<double> tap = std::polar(1.0, 2 * std::numbers::pi * bin * n / kTaps);
      complex.taps.insert(complex.taps.end(), {tap.real(), tap.imag(), -tap.imag(), tap.real()});
      real.taps.insert(real.taps.end(), {0.1, tap.real(), 0});
    }
    EXPECT_NEAR(PeakGain(complex) / kTaps, 1, 1e-3) << bin;
    if (bin > 50 && bin < 1000) {
      EXPECT_NEAR(PeakGain(real) / kTaps, 0.5, 2e-3) << bin;
    }
  }
}

}  // namespace
}  // namespace faltung::filters
