#include "client/filters/frequency_response.h"

#include <gtest/gtest.h>

#include <cmath>

#include "tests/support/reference.h"

namespace faltung::filters {
namespace {

TEST(MagnitudeResponse, EqualsTheDirectSum) {
  for (const int64_t tap_count : {1, 2, 31, 5001}) {
    const FilterData filter = {testing::Random(1).Noise(2 * tap_count), 2};
    const std::vector<double> gains = MagnitudeResponse(filter, 1);
    const size_t last = gains.size() - 1;
    for (const size_t bin : {size_t{0}, size_t{1}, last / 3, last / 2, last}) {
      const double frequency = 0.5 * static_cast<double>(bin) / static_cast<double>(last);
      EXPECT_NEAR(20 * std::log10(gains[bin]),
                  testing::GainDb(testing::ChannelOf(filter.taps, 1, 2), frequency), 1e-8);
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
