#include "client/plot/decay.h"

#include <cmath>
#include <numbers>

namespace faltung::plot {
namespace {

constexpr double kFitStartDb = -5;
constexpr double kNoiseMarginDb = 10;      // Between the end of the fit and the noise floor.
constexpr double kMinStraightness = 0.98;  // The share of the variance that the line explains.
constexpr double kMinSeconds = 0.05;       // Anything shorter is a filter's ringing, and no room.
constexpr size_t kMinFittedTaps = 32;

struct Line {
  double start;
  double slope;
  double straightness;
};

// Least squares, with the values at 0, 1, 2 and so on.
Line FitLine(const std::vector<double>& values) {
  const auto count = static_cast<double>(values.size());
  const double middle = (count - 1) / 2;
  double mean = 0;
  for (const double value : values) mean += value / count;
  double xx = 0;
  double xy = 0;
  double yy = 0;
  for (size_t i = 0; i < values.size(); ++i) {
    const double x = static_cast<double>(i) - middle;
    const double y = values[i] - mean;
    xx += x * x;
    xy += x * y;
    yy += y * y;
  }
  return {mean - middle * xy / xx, xy / xx, yy > 0 ? xy * xy / (xx * yy) : 0};
}

std::optional<Reverberation> FitDecay(const std::vector<double>& remaining, double sample_rate_hz,
                                      int range_db) {
  // The noise floor is the mean power of the last tenth, not counting zeros that pad the response.
  // The integral would add it up and flatten the slope, so it is subtracted from every tap.
  size_t length = remaining.size() - 1;
  while (length > 0 && remaining[length - 1] == 0) --length;
  if (length < kMinFittedTaps) return std::nullopt;
  const size_t tail = length / 10;
  const double noise = remaining[length - tail] / static_cast<double>(tail);

  const double end_db = kFitStartDb - range_db;
  size_t first = 0;
  std::vector<double> levels;
  for (size_t n = 0; n < length; ++n) {
    const double energy = remaining[n] - noise * static_cast<double>(length - n);
    if (energy <= 0) return std::nullopt;
    const double level = 10 * std::log10(energy / remaining[0]);
    if (level < end_db) break;
    if (levels.empty() && level > kFitStartDb) {
      first = n + 1;
    } else {
      levels.push_back(level);
    }
  }
  if (levels.size() < kMinFittedTaps) return std::nullopt;

  const Line line = FitLine(levels);
  if (line.straightness < kMinStraightness) return std::nullopt;
  // A strong direct sound is a step in the curve, and leaves too little of the range to the decay.
  if (-line.slope * static_cast<double>(levels.size()) < range_db * 2.0 / 3) return std::nullopt;
  // The power is the rate at which the remaining energy falls.
  const double end_power =
      remaining[0] * std::pow(10, end_db / 10) * -line.slope * std::numbers::ln10 / 10;
  if (end_power < noise * std::pow(10, kNoiseMarginDb / 10)) return std::nullopt;
  const double seconds = -60 / line.slope / sample_rate_hz;
  if (seconds < kMinSeconds) return std::nullopt;
  return Reverberation{range_db, seconds, line.start - line.slope * static_cast<double>(first)};
}

}  // namespace

std::vector<double> RemainingEnergy(const ImpulseResponse& response) {
  std::vector<double> remaining(response.tap_count() + 1);
  for (int64_t n = response.tap_count(); n-- > 0;) {
    remaining[n] = remaining[n + 1] + response.PowerAt(n);
  }
  return remaining;
}

std::optional<Reverberation> MeasureReverberation(const std::vector<double>& remaining,
                                                  double sample_rate_hz) {
  if (sample_rate_hz == 0) return std::nullopt;
  const std::optional<Reverberation> t30 = FitDecay(remaining, sample_rate_hz, 30);
  return t30 ? t30 : FitDecay(remaining, sample_rate_hz, 20);
}

}  // namespace faltung::plot
