#include "client/plot/decay.h"

#include <algorithm>
#include <cmath>

namespace faltung::plot {
namespace {

constexpr double kNoiseMargin = 10;  // In power, between the end of a fit and the noise floor.
constexpr double kLateRange =
    100;  // In power, above that margin, for the slope of the exponential.
constexpr int64_t kMinFittedTaps = 32;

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

}  // namespace

std::vector<double> RemainingEnergy(const ImpulseResponse& response) {
  std::vector<double> remaining(response.tap_count() + 1);
  for (int64_t n = response.tap_count(); n-- > 0;) {
    remaining[n] = remaining[n + 1] + response.PowerAt(n);
  }
  return remaining;
}

Decay::Decay(std::span<const double> remaining, int64_t start, double sample_rate_hz)
    : remaining_(remaining), start_(start), sample_rate_hz_(sample_rate_hz) {
  const int64_t length = std::ranges::find(remaining, 0) - remaining.begin();
  const int64_t tenth = (length - start) / 10;
  if (tenth < kMinFittedTaps / 10) return;
  // The floor is where the decay first stalls, since a fade-out may follow. If the decay never
  // does, the floor is the last tenth.
  const auto tenth_from = [&](int64_t first) { return MeanPower(first, first + tenth); };
  int64_t first = start;
  while (first + 3 * tenth <= length && 2 * tenth_from(first + 2 * tenth) < tenth_from(first))
    first += tenth;
  first += tenth;
  const int64_t end = std::min(length, first + 2 * tenth);
  const double floor = MeanPower(first, end);

  constexpr int kBlocks = 8;
  const int64_t clear_end = LastAbove(kNoiseMargin * floor, first);
  const int64_t late = std::min(LastAbove(kLateRange * kNoiseMargin * floor, first),
                                start + (clear_end - start) * 3 / 4);
  const int64_t block = (clear_end - late) / kBlocks;
  if (block == 0) return;
  // The exponential and the noise make up the floor together, so each corrects the other.
  for (int round = 0; round < 3; ++round) {
    std::vector<double> levels;
    for (int64_t n = late; std::ssize(levels) < kBlocks; n += block)
      levels.push_back(std::log(std::max(floor, MeanPower(n, n + block) - noise_)));
    const Line line = FitLine(levels);
    const double fall = -line.slope / static_cast<double>(block);  // In nepers a tap.
    if (!(fall > 0)) return;
    const auto energy_from = [&](int64_t tap) {
      const double taps = static_cast<double>(tap - late) - static_cast<double>(block) / 2;
      return std::exp(line.start - fall * taps) / fall;
    };
    noise_ = std::max(
        0.0, floor - (energy_from(first) - energy_from(end)) / static_cast<double>(end - first));
    const double to_floor = std::log(kNoiseMargin) / fall;
    crossing_ = clear_end + std::llround(std::min(to_floor, static_cast<double>(end - clear_end)));
    tail_ = energy_from(crossing_);
  }
  clear_end_ = clear_end;
}

std::optional<Reverberation> Decay::Fit(double from_db, int range_db) const {
  if (clear_end_ == 0) return std::nullopt;
  const auto level_at = [&](int64_t tap) {
    return 10 * std::log10(EnergyFrom(tap) / EnergyFrom(0));
  };
  const auto first_below = [&](double db) {
    int64_t above = start_ - 1;
    int64_t below = clear_end_ + 1;
    while (below - above > 1) {
      const int64_t middle = (above + below) / 2;
      (level_at(middle) > db ? above : below) = middle;
    }
    return below;
  };
  const int64_t first = first_below(from_db);
  const int64_t end = first_below(from_db - range_db);
  if (end > clear_end_ || end - first < kMinFittedTaps) return std::nullopt;
  const int64_t step = 1 + (end - first) / 1000;
  std::vector<double> levels;
  for (int64_t tap = first; tap < end; tap += step) levels.push_back(level_at(tap));
  const Line line = FitLine(levels);
  if (!(line.slope < 0)) return std::nullopt;
  const double slope = line.slope / static_cast<double>(step);
  return Reverberation{range_db, -60 / slope / sample_rate_hz_,
                       line.start - slope * static_cast<double>(first),
                       -slope * static_cast<double>(end - first), line.straightness};
}

std::optional<double> Decay::Clarity(double seconds) const {
  const int64_t split = start_ + std::llround(seconds * sample_rate_hz_);
  if (split >= clear_end_) return std::nullopt;
  const double db = 10 * std::log10(EnergyFrom(0) / EnergyFrom(split) - 1);
  return std::isfinite(db) ? std::optional(db) : std::nullopt;
}

double Decay::MeanPower(int64_t first, int64_t end) const {
  return (remaining_[first] - remaining_[end]) / static_cast<double>(end - first);
}

// The window is a tenth of the time since the start, so it spans a few dB of a decay of any speed.
int64_t Decay::LastAbove(double power, int64_t end) const {
  while (true) {
    const int64_t window = (end - start_) / 10;
    if (window == 0) return start_;
    if (MeanPower(end - window, end) > power) return end - window / 2;
    end -= 1 + window / 8;
  }
}

double Decay::EnergyFrom(int64_t tap) const {
  const double noise = noise_ * static_cast<double>(crossing_ - std::max(tap, start_));
  return remaining_[tap] - remaining_[crossing_] - noise + tail_;
}

std::optional<Reverberation> MeasureReverberation(const std::vector<double>& remaining,
                                                  double sample_rate_hz) {
  constexpr double kMinStraightness = 0.98;
  constexpr double kMinSeconds = 0.05;  // Anything shorter is a filter's ringing, and no room.
  if (sample_rate_hz == 0) return std::nullopt;
  const auto arrival =
      std::ranges::find_if(remaining, [&](double energy) { return energy < 0.99 * remaining[0]; });
  const Decay decay(remaining, arrival - remaining.begin() - 1, sample_rate_hz);
  for (const int range_db : {30, 20}) {
    const std::optional<Reverberation> fit = decay.Fit(-5, range_db);
    // A strong direct sound is a step in the curve, and leaves too little of the range to the
    // decay.
    if (fit && fit->fitted_db >= range_db * 2.0 / 3 && fit->straightness >= kMinStraightness &&
        fit->seconds >= kMinSeconds)
      return fit;
  }
  return std::nullopt;
}

}  // namespace faltung::plot
