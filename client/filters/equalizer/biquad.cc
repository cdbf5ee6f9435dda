#include "client/filters/equalizer/biquad.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <numbers>

#include "client/common/errors.h"

namespace faltung::filters {
namespace {

using Shape = Band::Shape;
using Coefficients = std::array<double, 3>;

// The cookbook's A.
double RootOfGain(const Band& band) { return std::pow(10, band.gain_db / 40); }

double AlphaOf(const Band& band, double omega) {
  const double sine = std::sin(omega);
  if (band.unit == Band::Width::kQ) return sine / (2 * band.width);
  if (band.unit == Band::Width::kOctaves) {
    return sine * std::sinh(std::numbers::ln2 / 2 * band.width * omega / sine);
  }
  const double a = RootOfGain(band);
  return sine / 2 * std::sqrt((a + 1 / a) * (1 / band.width - 1) + 2);
}

// The numerator and the denominator.
std::array<Coefficients, 2> CookbookFormula(const Band& band, double omega) {
  const double c = std::cos(omega);
  const double alpha = AlphaOf(band, omega);
  const double a = RootOfGain(band);
  const Coefficients poles = {1 + alpha, -2 * c, 1 - alpha};
  switch (band.shape) {
    case Shape::kPeak:
      return {{{1 + alpha * a, -2 * c, 1 - alpha * a}, {1 + alpha / a, -2 * c, 1 - alpha / a}}};
    case Shape::kLowPass:
      return {{{(1 - c) / 2, 1 - c, (1 - c) / 2}, poles}};
    case Shape::kHighPass:
      return {{{(1 + c) / 2, -1 - c, (1 + c) / 2}, poles}};
    case Shape::kBandPass:
      return {{{alpha, 0, -alpha}, poles}};
    case Shape::kNotch:
      return {{{1, -2 * c, 1}, poles}};
    case Shape::kAllPass:
      return {{{1 - alpha, -2 * c, 1 + alpha}, poles}};
    case Shape::kLowShelf:
    case Shape::kHighShelf:
      break;
  }
  // A high shelf is a low one with the spectrum mirrored.
  const double sign = band.shape == Shape::kLowShelf ? 1 : -1;
  const double spread = 2 * std::sqrt(a) * alpha;
  const double top = a + 1 - sign * (a - 1) * c;
  const double bottom = a + 1 + sign * (a - 1) * c;
  return {{{a * (top + spread), 2 * a * (sign * (a - 1) - (a + 1) * c), a * (top - spread)},
           {bottom + spread, -2 * (sign * (a - 1) + (a + 1) * c), bottom - spread}}};
}

// The bilinear transform of a first-order section, whose corner stays at `omega`.
std::array<Coefficients, 2> FirstOrderFormula(Shape shape, double omega) {
  const double k = std::tan(omega / 2);
  const Coefficients pole = {k + 1, k - 1, 0};
  if (shape == Shape::kLowPass) return {{{k, k, 0}, pole}};
  if (shape == Shape::kHighPass) return {{{1, -1, 0}, pole}};
  return {{{k - 1, k + 1, 0}, pole}};
}

void RunBiquad(const Biquad& biquad, std::vector<double>& samples) {
  double first = 0;
  double second = 0;
  for (double& sample : samples) {
    const double x = sample;
    const double y = biquad.b0 * x + first;
    // Ringing that has died away would go on in denormal numbers, which are very slow.
    sample = std::abs(y) < 1e-200 ? 0 : y;
    first = biquad.b1 * x - biquad.a1 * sample + second;
    second = biquad.b2 * x - biquad.a2 * sample;
  }
}

// The chain's lowest gain from `lowest` on, but no less than its highest one less 120 dB.
double LowestGain(std::span<const Biquad> chain, double lowest) {
  constexpr int kPoints = 500;
  std::vector<double> frequencies;
  for (int i = 0; i <= kPoints; ++i) {
    frequencies.push_back(lowest * std::pow(0.5 / lowest, static_cast<double>(i) / kPoints));
  }
  for (const Biquad& biquad : chain) frequencies.push_back(std::max(lowest, biquad.centre));
  double least = HUGE_VAL;
  double most = 0;
  for (const double frequency : frequencies) {
    double gain = 1;
    for (const Biquad& biquad : chain) gain *= biquad.GainAt(frequency);
    least = std::min(least, gain);
    most = std::max(most, gain);
  }
  return std::max(least, 1e-6 * most);
}

}  // namespace

double Band::centre_hz() const {
  if (!is_corner) return hz;
  const double a = RootOfGain(*this);
  const double steepness =
      unit == Width::kSlope ? 1 / width : 1 + (1 / (width * width) - 2) / (a + 1 / a);
  const double ratio = std::pow(10, std::abs(gain_db) / 80 * steepness);
  return shape == Shape::kLowShelf ? hz * ratio : hz / ratio;
}

absl::StatusOr<Biquad> Biquad::For(const Band& band, double rate_hz) {
  const double hz = band.centre_hz();
  const double omega = 2 * std::numbers::pi * hz / rate_hz;
  const auto [b, a] =
      band.is_first_order ? FirstOrderFormula(band.shape, omega) : CookbookFormula(band, omega);
  const Biquad biquad = {b[0] / a[0], b[1] / a[0], b[2] / a[0],
                         a[1] / a[0], a[2] / a[0], hz / rate_hz};
  if (std::abs(biquad.a2) < 1 && std::abs(biquad.a1) < 1 + biquad.a2) return biquad;
  return BadInput("there is no stable filter of this frequency, gain and width");
}

double Biquad::GainAt(double frequency) const {
  const std::complex<double> z = std::polar(1.0, -2 * std::numbers::pi * frequency);
  return std::abs((b0 + z * (b1 + z * b2)) / (1.0 + z * (a1 + z * a2)));
}

double Biquad::TimeConstant() const {
  const double discriminant = a1 * a1 - 4 * a2;
  const double radius =
      discriminant < 0 ? std::sqrt(a2) : (std::abs(a1) + std::sqrt(discriminant)) / 2;
  return radius < 1 ? -1 / std::log(radius) : HUGE_VAL;
}

std::optional<std::vector<double>> ApplyBiquads(std::span<const Biquad> chain,
                                                const std::vector<double>& taps, double least_gain,
                                                double lowest, int64_t max_taps) {
  if (chain.empty()) return taps;
  // Taps that are left out change the response by at most the sum of their magnitudes.
  const double allowed = 0.002 * least_gain * LowestGain(chain, std::min(lowest, 0.25));
  double slowest = 1;
  for (const Biquad& biquad : chain) slowest = std::max(slowest, biquad.TimeConstant());
  if (slowest > static_cast<double>(max_taps) / 2) return std::nullopt;
  for (int64_t size = std::ssize(taps) + 8 * std::llround(slowest + 8);; size *= 2) {
    std::vector<double> response(size);
    std::copy(taps.begin(), taps.end(), response.begin());
    for (const Biquad& biquad : chain) RunBiquad(biquad, response);
    int64_t length = size;
    for (double sum = 0; length > 1 && (sum += std::abs(response[length - 1])) <= allowed;)
      --length;
    if (length > max_taps) return std::nullopt;
    // With this margin, the ringing that has not been computed adds little to the sum.
    if (static_cast<double>(size - length) >= 3 * slowest) {
      response.resize(length);
      return response;
    }
  }
}

}  // namespace faltung::filters
