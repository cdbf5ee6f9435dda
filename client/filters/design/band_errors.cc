#include "client/filters/design/band_errors.h"

#include <bit>
#include <cmath>
#include <complex>
#include <numbers>

#include "client/filters/frequency_response.h"

namespace faltung::filters {
namespace {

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

}  // namespace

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

}  // namespace faltung::filters
