#include "client/filters/design/kaiser.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <numbers>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/frequency_response.h"

namespace faltung::filters {
namespace {

constexpr double kMinAttenuationDb = 10;
constexpr double kReliableDb = 30;
constexpr double kMaxAttenuationDb = 250;
// Measuring a longer filter would take gigabytes.
constexpr int64_t kMaxDesignTaps = 1 << 21;
constexpr double kMaxLengthRatio = 1.25;
// A design must beat the request by this much, since a peak may lie between measured points.
constexpr double kMarginDb = 0.03;

absl::Status CheckRequest(const DesignRequest& request) {
  const std::vector<double>& cutoffs = request.cutoffs_hz;
  if (request.rate_hz <= 0) return BadUsage("--rate must be above 0");
  if (request.transition_hz <= 0) return BadUsage("--transition must be above 0");
  if (request.attenuation_db < kMinAttenuationDb || request.attenuation_db > kMaxAttenuationDb) {
    return BadUsage("--attenuation is {} dB; give from {} to {}", request.attenuation_db,
                    kMinAttenuationDb, kMaxAttenuationDb);
  }
  const bool is_band =
      request.kind == FilterKind::kBandPass || request.kind == FilterKind::kBandStop;
  if (cutoffs.size() != (is_band ? 2 : 1)) {
    return BadUsage(
        "--cutoff takes one frequency for a lowpass or a highpass, and two for a bandpass or a "
        "bandstop, as in 300,3400");
  }
  if (cutoffs.size() == 2 && cutoffs[0] >= cutoffs[1])
    return BadUsage("--cutoff must name a lower frequency and then a higher one");
  if (cutoffs.front() <= 0 || cutoffs.back() >= request.rate_hz / 2) {
    return BadUsage("--cutoff must lie between 0 and {} Hz, which is half of --rate",
                    request.rate_hz / 2);
  }
  const double to_ends = 2 * std::min(cutoffs.front(), request.rate_hz / 2 - cutoffs.back());
  const double between = cutoffs.size() == 2 ? cutoffs[1] - cutoffs[0] : HUGE_VAL;
  if (request.transition_hz <= std::min(to_ends, between)) return absl::OkStatus();
  return BadUsage(
      "--cutoff is the middle of a transition band, and one of {} Hz would {}; narrow --transition "
      "to at most {} Hz, or move --cutoff",
      request.transition_hz,
      between < to_ends ? "overlap the other" : "reach below 0 or above half of --rate",
      std::min(to_ends, between));
}

// In cycles per sample, with both ends included.
struct IdealBand {
  double low;
  double high;
  bool passes;
};

// The largest error in any pass band and in any stop band, as linear gains.
struct BandErrors {
  double pass = 0;
  double stop = 0;
};

// The ripples are about 1 / length wide, but the first few at a band's edge are up to ten times
// narrower. So the whole response is sampled by an FFT, and the edges more closely by direct sums.
constexpr size_t kPointsPerRipple = 8;
constexpr int kEdgePoints = 128;
constexpr double kEdgePointsPerRipple = 48;

// The magnitude of a symmetric filter, as a sum of cosines about its middle.
double MagnitudeAt(const std::vector<double>& taps, double frequency) {
  constexpr size_t kRun = 64;  // Taps between two resets of the phasor, whose error grows.
  const double omega = 2 * std::numbers::pi * frequency;
  const double middle = static_cast<double>(taps.size() - 1) / 2;
  const std::complex<double> turn = std::polar(1.0, omega);
  std::complex<double> phasor;
  double sum = 0;
  for (size_t n = 0; n < taps.size() / 2; ++n) {
    if (n % kRun == 0) phasor = std::polar(1.0, omega * (static_cast<double>(n) - middle));
    sum += taps[n] * phasor.real();
    phasor *= turn;
  }
  return std::abs(2 * sum + (taps.size() % 2 == 1 ? taps[taps.size() / 2] : 0));
}

// The largest of evenly spaced errors. A parabola through each peak finds what lies between points.
double HighestOf(const std::vector<double>& errors) {
  double highest = 0;
  for (size_t i = 0; i < errors.size(); ++i) {
    double peak = errors[i];
    if (i > 0 && i + 1 < errors.size() && peak > errors[i - 1] && peak >= errors[i + 1]) {
      peak += std::pow(errors[i + 1] - errors[i - 1], 2) /
              (8 * (2 * peak - errors[i - 1] - errors[i + 1]));
    }
    highest = std::max(highest, peak);
  }
  return highest;
}

// Measures how far a symmetric filter is from 1 in its pass bands, and from 0 in its stop bands.
BandErrors MeasureBands(const std::vector<double>& taps, std::span<const IdealBand> bands) {
  std::vector<double> padded = taps;
  padded.resize(std::bit_ceil(std::max<size_t>(4096, kPointsPerRipple * taps.size())));
  std::vector<std::complex<double>> bins;
  RealFft(padded.size()).Transform(padded, bins);
  const auto size = static_cast<double>(padded.size());

  BandErrors worst;
  for (const IdealBand& band : bands) {
    const double ideal = band.passes ? 1 : 0;
    const auto note = [&](const std::vector<double>& errors) {
      double& kind = band.passes ? worst.pass : worst.stop;
      kind = std::max(kind, HighestOf(errors));
    };
    const double step = std::min((band.high - band.low) / (kEdgePoints - 1),
                                 1 / (kEdgePointsPerRipple * static_cast<double>(taps.size())));
    for (const double first : {band.low, band.high - step * (kEdgePoints - 1)}) {
      std::vector<double> errors(kEdgePoints);
      for (int i = 0; i < kEdgePoints; ++i)
        errors[i] = std::abs(MagnitudeAt(taps, first + i * step) - ideal);
      note(errors);
    }
    const double margin = step * kEdgePoints / 2;
    std::vector<double> errors;
    for (int64_t k = std::llround(std::ceil((band.low + margin) * size));
         static_cast<double>(k) <= (band.high - margin) * size; ++k) {
      errors.push_back(std::abs(std::sqrt(std::norm(bins[k])) - ideal));
    }
    note(errors);
  }
  return worst;
}

class Designer {
 public:
  Designer(const DesignRequest& request, int64_t max_taps)
      : wanted_db_(request.attenuation_db),
        width_(request.transition_hz / request.rate_hz),
        max_taps_(max_taps) {
    bool passes = request.kind == FilterKind::kLowPass || request.kind == FilterKind::kBandStop;
    double low = 0;
    for (const double hz : request.cutoffs_hz) {
      cutoffs_.push_back(hz / request.rate_hz);
      bands_.push_back({low, std::max(low, cutoffs_.back() - width_ / 2), passes});
      low = std::min(0.5, cutoffs_.back() + width_ / 2);
      passes = !passes;
    }
    bands_.push_back({low, 0.5, passes});
  }

  // Kaiser's formula.
  double LengthFor(double db) const {
    return std::ceil((db - 7.95) / (2.285 * 2 * std::numbers::pi * width_) + 1);
  }
  int64_t longest() const {
    return std::min(max_taps_, static_cast<int64_t>(kMaxLengthRatio * LengthFor(wanted_db_)));
  }

  // Applies Kaiser's formulas, and raises the attenuation by the shortfall until a design passes.
  std::optional<Design> FollowFormulas() const {
    for (double db = wanted_db_;;) {
      const int64_t length = static_cast<int64_t>(LengthFor(db)) | 1;
      if (length > longest()) return std::nullopt;
      auto [design, shortfall_db] = Try(length, BetaFor(db));
      if (shortfall_db <= 0) return std::move(design);
      db += std::max(0.25, shortfall_db);
    }
  }

  // The formulas fail for few taps or little attenuation. Then this tries lengths from the longest
  // down, each with windows of many shapes, for as long as that is quick.
  std::optional<Design> Search() const {
    constexpr int kShapes = 80;
    const double most_beta = BetaFor(wanted_db_ + 12);
    const double least_beta = BetaFor(wanted_db_ - 6);
    int64_t budget = 1 << 21;
    // An even length has no gain at half the rate, and a delay that is not whole.
    for (const int parity : {1, 0}) {
      int64_t length = longest() - (longest() + parity) % 2;
      for (int i = 0; i < 8 && length > 1 && (parity == 1 || !bands_.back().passes);
           ++i, length -= 2) {
        // Every 7th shape comes first, since for a long filter there is time for few or none.
        for (int shape = 0; shape < kShapes && budget > length; ++shape) {
          const double share = static_cast<double>(shape * 7 % kShapes) / kShapes;
          auto [design, shortfall_db] = Try(length, std::lerp(least_beta, most_beta, share));
          if (shortfall_db <= 0) return std::move(design);
          budget -= length;
        }
      }
    }
    return std::nullopt;
  }

 private:
  static double BetaFor(double db) {
    if (db > 50) return 0.1102 * (db - 8.7);
    return db > 21 ? 0.5842 * std::pow(db - 21, 0.4) + 0.07886 * (db - 21) : 0;
  }

  // The ideal filter is a sum of low-pass filters, one for each cutoff and one that passes all.
  double IdealAt(double time) const {
    const auto low_pass = [time](double cutoff) {
      return time == 0 ? 2 * cutoff
                       : std::sin(2 * std::numbers::pi * cutoff * time) / (std::numbers::pi * time);
    };
    double tap = bands_.back().passes && time == 0 ? 1 : 0;
    for (size_t i = 0; i < cutoffs_.size(); ++i)
      tap += (bands_[i].passes ? 1 : -1) * low_pass(cutoffs_[i]);
    return tap;
  }

  // Makes and measures one design. Also gives by how many dB the design misses the request.
  std::pair<Design, double> Try(int64_t length, double beta) const {
    std::vector<double> taps(length);
    const double middle = static_cast<double>(length - 1) / 2;
    const double scale = 1 / std::cyl_bessel_i(0, beta);
    for (int64_t n = 0; 2 * n < length; ++n) {
      const double time = middle - static_cast<double>(n);
      const double window =
          scale * std::cyl_bessel_i(0, beta * std::sqrt(1 - std::pow(time / middle, 2)));
      taps[n] = taps[length - 1 - n] = window * IdealAt(time);
    }
    const BandErrors errors = MeasureBands(taps, bands_);
    return {{std::move(taps), -20 * std::log10(1 - errors.pass), -20 * std::log10(errors.stop)},
            wanted_db_ + kMarginDb + 20 * std::log10(std::max(errors.pass, errors.stop))};
  }

  double wanted_db_;
  double width_;  // The transition's width. This and the cutoffs are in cycles per sample.
  std::vector<double> cutoffs_;
  std::vector<IdealBand> bands_;
  int64_t max_taps_;
};

}  // namespace

absl::StatusOr<Design> DesignFilter(const DesignRequest& request, int64_t max_taps) {
  RETURN_IF_ERROR(CheckRequest(request));
  max_taps = std::min(max_taps, kMaxDesignTaps);
  const Designer designer(request, max_taps);
  const double length = designer.LengthFor(request.attenuation_db);
  if (length <= static_cast<double>(max_taps)) {
    std::optional<Design> design = designer.FollowFormulas();
    if (!design && designer.longest() < max_taps) design = designer.Search();
    if (design) return *std::move(design);
    if (designer.longest() < max_taps) {
      return BadUsage(
          "no Kaiser window of up to {} taps meets this request, because the method is poor for so "
          "{}",
          designer.longest(),
          request.attenuation_db < kReliableDb
              ? fmt::format("little attenuation; raise --attenuation to {}", kReliableDb)
              : "few taps; narrow --transition");
    }
  }
  // The formula's length may be within the limit, and yet too short.
  return BadUsage(
      "this filter needs {:.10g} taps or more, and {} has at most {}; widen --transition to {:.3g} "
      "Hz, or lower --attenuation",
      std::max(std::ceil(length), static_cast<double>(max_taps + 1)),
      max_taps < kMaxDesignTaps ? "one on this server" : "a design", max_taps,
      request.transition_hz * kMaxLengthRatio * length / static_cast<double>(max_taps));
}

}  // namespace faltung::filters
