// The minimum-phase filter for a magnitude that is given as a curve, as a graphic equalizer's is.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <span>
#include <vector>

namespace faltung::filters {

// The filters that are made from curves and bands are accurate from this frequency up.
inline constexpr double kLowestAudibleHz = 20;

// Gains in dB by frequency in Hz, with at least one point. A curve is straight between its points
// over log frequency, and level beyond them.
using Curve = std::map<double, double>;

// Makes the taps for the sum of the curves, within 0.1 dB. Fails if even the longest filter is not
// within 0.2 dB.
absl::StatusOr<std::vector<double>> FollowCurves(std::span<const Curve> curves, double rate_hz,
                                                 int64_t max_taps);

}  // namespace faltung::filters
