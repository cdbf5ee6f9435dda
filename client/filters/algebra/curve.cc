#include "client/filters/algebra/curve.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <iterator>
#include <numbers>
#include <utility>

#include "client/filters/frequency_response.h"
#include "client/filters/reading.h"

namespace faltung::filters {
namespace {

constexpr double kWantedErrorDb = 0.1;
constexpr double kMaxErrorDb = 0.19;
constexpr int64_t kMaxCurveTaps = 1 << 19;
// The transform is this many times as long as the filter, or the cepstrum would wrap around.
constexpr int64_t kCurveOversampling = 4;
constexpr double kNepersPerDb = std::numbers::ln10 / 20;

double CurveAt(const Curve& curve, double hz) {
  const auto above = curve.upper_bound(hz);
  if (above == curve.begin()) return above->second;
  const auto below = std::prev(above);
  if (above == curve.end()) return below->second;
  return std::lerp(below->second, above->second,
                   std::log(hz / below->first) / std::log(above->first / below->first));
}

// A minimum-phase filter is the one whose cepstrum is causal. So folding the cepstrum of the wanted
// magnitude onto positive time gives the phase.
std::vector<double> MinimumPhase(const RealFft& fft, const std::vector<double>& gains_db) {
  std::vector<std::complex<double>> bins(gains_db.begin(), gains_db.end());
  std::vector<double> values;
  fft.Invert(bins, values);
  const size_t half = values.size() / 2;
  for (size_t n = 0; n < values.size(); ++n) values[n] *= n % half == 0 ? 1 : n < half ? 2 : 0;
  fft.Transform(values, bins);
  for (std::complex<double>& bin : bins) bin = std::exp(bin * kNepersPerDb);
  fft.Invert(bins, values);
  return values;
}

struct CurveFit {
  std::vector<double> taps;
  double error_db = 0;
  double worst_hz = 0;
};

CurveFit FitCurve(const Curve& curve, double rate_hz, int64_t length) {
  const int64_t size = kCurveOversampling * length;
  const double bin_hz = rate_hz / static_cast<double>(size);
  std::vector<double> wanted_db(size / 2 + 1);
  for (size_t k = 0; k < wanted_db.size(); ++k)
    wanted_db[k] = CurveAt(curve, static_cast<double>(k) * bin_hz);
  const RealFft fft(size);
  CurveFit fit = {MinimumPhase(fft, wanted_db)};
  // The last quarter fades out, since a sudden end would ripple through the whole response.
  for (int64_t n = length - length / 4; n < size; ++n) {
    const double left =
        std::max(0.0, 4 * static_cast<double>(length - n) / static_cast<double>(length));
    fit.taps[n] *= (1 - std::cos(std::numbers::pi * std::min(1.0, left))) / 2;
  }
  std::vector<std::complex<double>> bins;
  fft.Transform(fit.taps, bins);
  fit.taps.resize(length);

  const auto db_at = [&](size_t k) { return std::log(std::abs(bins[k])) / kNepersPerDb; };
  const auto compare = [&](double hz, double actual_db, double right_db) {
    const double error = std::abs(actual_db - right_db);
    if (error <= fit.error_db) return;
    fit.error_db = std::isnan(error) ? HUGE_VAL : error;
    fit.worst_hz = hz;
  };
  for (auto k = static_cast<size_t>(std::min(kLowestAudibleHz, rate_hz) / bin_hz); k < bins.size();
       ++k) {
    compare(static_cast<double>(k) * bin_hz, db_at(k), wanted_db[k]);
  }
  // The curve's corners lie between the bins, and are where the error is largest.
  for (const auto& [hz, db] : curve) {
    const double place = hz / bin_hz;
    if (hz < kLowestAudibleHz || place >= static_cast<double>(bins.size() - 1)) continue;
    const auto k = static_cast<size_t>(place);
    compare(hz, std::lerp(db_at(k), db_at(k + 1), place - std::floor(place)), db);
  }
  return fit;
}

}  // namespace

absl::StatusOr<std::vector<double>> FollowCurves(std::span<const Curve> curves, double rate_hz,
                                                 int64_t max_taps) {
  Curve sum;
  for (const Curve& curve : curves) {
    for (const auto& point : curve) sum[point.first] = 0;
  }
  for (auto& [hz, db] : sum) {
    for (const Curve& curve : curves) db += CurveAt(curve, hz);
  }
  const auto most =
      static_cast<int64_t>(std::bit_floor<uint64_t>(std::min(max_taps, kMaxCurveTaps)));
  for (int64_t length = std::min<int64_t>(most, 1024);; length *= 2) {
    CurveFit fit = FitCurve(sum, rate_hz, length);
    if (fit.error_db <= (length < most ? kWantedErrorDb : kMaxErrorDb)) return std::move(fit.taps);
    if (length < most) continue;
    return Misfit(
        "the curve bends too sharply near {:.5g} Hz, where {} taps still miss it by {:.2g} dB; "
        "make its steps smaller or wider there",
        fit.worst_hz, length, fit.error_db);
  }
}

}  // namespace faltung::filters
