// The minimum-phase filter for a graphic equalizer's curve.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <span>
#include <vector>

namespace faltung::filters {

// The filters from an equalizer's settings are accurate from this frequency up.
inline constexpr double kLowestAudibleHz = 20;

// Gains in dB by frequency in Hz. A curve is straight between its points over log frequency, and
// level beyond them.
using Curve = std::map<double, double>;

// Makes the taps for the sum of the curves, none of which may be empty. Lengthens the filter until
// its error is within 0.1 dB, and fails if even the longest is not within 0.19 dB.
absl::StatusOr<std::vector<double>> FollowCurves(std::span<const Curve> curves, double rate_hz,
                                                 int64_t max_taps);

}  // namespace faltung::filters
