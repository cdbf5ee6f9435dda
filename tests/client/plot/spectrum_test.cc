#include "client/plot/spectrum.h"

#include <gtest/gtest.h>

#include <cmath>
#include <complex>
#include <numbers>

#include "tests/support/reference.h"

namespace faltung::plot {
namespace {

using std::numbers::pi;

Spectrum SpectrumOf(const filters::FilterData& filter) {
  return SpectraOf(ImpulseResponse::AllOf(filter)).front();
}

// An absent value is near to nothing.
double Value(std::optional<double> value) { return value.value_or(std::nan("")); }

// The taps p^n have the response 1 / (1 - p e^-iw). A complex pole makes it asymmetric.
TEST(Spectrum, OfOnePoleEqualsItsClosedForm) {
  constexpr int64_t kDelay = 700;
  for (const std::complex<double> pole : {std::polar(0.8, 0.0), std::polar(0.8, -1.0)}) {
    const int channels = pole.imag() == 0 ? 1 : 4;
    filters::FilterData filter = {testing::Signal(kDelay * channels), channels, channels / 2};
    for (int n = 0; n < 200; ++n) {
      const std::complex<double> tap = std::pow(pole, n);
      filter.taps.push_back(tap.real());
      if (channels == 4)
        filter.taps.insert(filter.taps.end(), {tap.imag(), -tap.imag(), tap.real()});
    }
    const Spectrum spectrum = SpectrumOf(filter);
    EXPECT_EQ(spectrum.bulk_delay, kDelay);
    ASSERT_GT(spectrum.bands.size(), 300);
    EXPECT_NEAR(spectrum.bands.front().frequency, channels == 4 ? -0.5 : 0, 0.005);
    EXPECT_NEAR(spectrum.bands.back().frequency, 0.5, 0.005);
    for (const Band& band : spectrum.bands) {
      const std::complex<double> z = pole * std::polar(1.0, -2 * pi * band.frequency);
      EXPECT_NEAR(band.gain_db, -20 * std::log10(std::abs(1.0 - z)), 0.01);
      EXPECT_NEAR(Value(band.phase), -std::arg(1.0 - z) * 180 / pi, 0.05);
      EXPECT_NEAR(Value(band.group_delay), kDelay + (z / (1.0 - z)).real(), 0.01);
    }
  }
}

TEST(Spectrum, OfASymmetricFilterHasAConstantDelayAndNoneInItsStopBand) {
  // (1 + z^-1)^5 has the gain (2 cos(w / 2))^5, and zeros around it only delay it.
  const Spectrum spectrum = SpectrumOf({{0, 0, 1, 5, 10, 10, 5, 1, 0, 0, 0, 0, 0}});
  EXPECT_EQ(spectrum.bulk_delay, 4.5);
  ASSERT_FALSE(spectrum.bands.empty());
  for (const Band& band : spectrum.bands) {
    if (100 * std::log10(std::cos(pi * band.frequency)) < -40) {
      EXPECT_FALSE(band.phase || band.group_delay);
    } else {
      EXPECT_NEAR(Value(band.phase), 0, 1e-6);
      EXPECT_NEAR(Value(band.group_delay), 4.5, 1e-6);
    }
  }
}

TEST(Spectrum, OfAnAntisymmetricFilterLeadsByAQuarterTurn) {
  const Spectrum spectrum = SpectrumOf({{1, 0, -1}});
  EXPECT_EQ(spectrum.bulk_delay, 1);
  EXPECT_NEAR(Value(spectrum.bands.at(200).phase), 90, 1e-6);
}

TEST(Spectrum, TakesThePhaseFromTheDirectSoundThoughAReflectionIsLouder) {
  EXPECT_EQ(SpectrumOf({{0, 0.1, 0.6, 0.7, 0.2, 0, 0, 0, 1, 0}}).bulk_delay, 3);
}

TEST(Spectrum, OfARoomIsSmoothedToTheMeanArrivalTimeAndSoAreTheOtherChannels) {
  constexpr int64_t kTaps = 30000;
  constexpr double kMeanArrival = 3000;  // Of the power e^(-n / 3000).
  filters::FilterData filter = {testing::Random(3).Noise(2 * kTaps), 2};
  for (int64_t n = 0; n < kTaps; ++n) {
    filter.taps[2 * n] *= std::exp(-static_cast<double>(n) / (2 * kMeanArrival));
    filter.taps[2 * n + 1] = n == 0 ? 1 : 0;
  }
  const std::vector<Spectrum> spectra = SpectraOf(ImpulseResponse::AllOf(filter));
  EXPECT_TRUE(spectra.at(0).is_smoothed && spectra.at(1).is_smoothed);
  for (const Band& band : spectra[0].bands) {
    if (band.frequency < 0.1) continue;
    EXPECT_NEAR(Value(band.group_delay), kMeanArrival, 0.2 * kMeanArrival);
  }
}

}  // namespace
}  // namespace faltung::plot
