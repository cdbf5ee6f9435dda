#include "client/plot/curves.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "client/plot/decay.h"
#include "client/plot/spectrum.h"

namespace faltung::plot {

int64_t SliceTapsFor(int64_t tap_count) {
  constexpr int64_t kMaxSlices = 500;
  return (tap_count + kMaxSlices - 1) / kMaxSlices;
}

std::vector<Point> EnvelopeOf(const ImpulseResponse& response, Part part) {
  const int64_t slice_taps = SliceTapsFor(response.tap_count());
  const auto value = [&](int64_t n) { return response.at(n, part); };
  std::vector<Point> points;
  for (int64_t start = 0; start < response.tap_count(); start += slice_taps) {
    int64_t least = start;
    int64_t greatest = start;
    for (int64_t n = start; n < std::min(response.tap_count(), start + slice_taps); ++n) {
      if (value(n) < value(least)) least = n;
      if (value(n) > value(greatest)) greatest = n;
    }
    for (const int64_t n : {std::min(least, greatest), std::max(least, greatest)}) {
      points.push_back({static_cast<double>(n), value(n)});
      if (least == greatest) break;
    }
  }
  return points;
}

std::vector<Point> SchroederCurveOf(std::span<const double> remaining) {
  const int64_t tap_count = std::ssize(remaining) - 1;
  std::vector<Point> points;
  for (int64_t n = 0; n < tap_count; n += SliceTapsFor(tap_count)) {
    points.push_back({static_cast<double>(n), 10 * std::log10(remaining[n] / remaining[0])});
  }
  return points;
}

// The library writes null for a number that is not finite.
std::string CurvesOf(const ImpulseResponse& response) {
  using Curve = std::vector<std::pair<double, double>>;
  Curve impulse;
  Curve decay;
  Curve magnitude;
  Curve phase;
  for (const auto [x, y] : EnvelopeOf(response, Part::kReal))
    impulse.emplace_back(x, y * response.scale());
  for (const auto [x, y] : SchroederCurveOf(RemainingEnergy(response))) decay.emplace_back(x, y);
  const Spectrum spectrum = SpectraOf({response}).front();
  for (const Band& band : spectrum.bands) {
    magnitude.emplace_back(band.frequency, band.gain_db);
    phase.emplace_back(band.frequency, band.phase.value_or(kGap.y));
  }
  return nlohmann::ordered_json{{"is_complex", response.is_complex()},
                                {"is_phase_smoothed", spectrum.is_smoothed},
                                {"phase_delay_taps", spectrum.bulk_delay},
                                {"impulse", impulse},
                                {"decay_db", decay},
                                {"magnitude_db", magnitude},
                                {"phase_degrees", phase}}
      .dump();
}

}  // namespace faltung::plot
