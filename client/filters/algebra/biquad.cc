#include "client/filters/algebra/biquad.h"

#include <array>
#include <cmath>
#include <numbers>

#include "client/common/errors.h"

namespace faltung::filters {
namespace {

using Shape = Band::Shape;
using Coefficients = std::vector<double>;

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
std::array<Coefficients, 2> FirstOrderFormula(const Band& band, double omega) {
  const double k = std::tan(omega / 2);
  const double a = RootOfGain(band);
  const Coefficients pole = {k + 1, k - 1};
  if (band.shape == Shape::kLowPass) return {{{k, k}, pole}};
  if (band.shape == Shape::kHighPass) return {{{1, -1}, pole}};
  if (band.shape == Shape::kLowShelf) return {{{a * k + 1, a * k - 1}, {k / a + 1, k / a - 1}}};
  if (band.shape == Shape::kHighShelf) return {{{k + a, k - a}, {k + 1 / a, k - 1 / a}}};
  return {{{k - 1, k + 1}, pole}};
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

absl::StatusOr<Section> SectionFor(const Band& band, double rate_hz) {
  const double hz = band.centre_hz();
  const double omega = 2 * std::numbers::pi * hz / rate_hz;
  const auto [b, a] =
      band.is_first_order ? FirstOrderFormula(band, omega) : CookbookFormula(band, omega);
  absl::StatusOr<Section> section = Section::From(b, a);
  if (!section.ok()) return BadInput("there is no stable filter of this frequency, gain and width");
  section->centre = hz / rate_hz;
  return section;
}

std::vector<double> Resonance(double k, double q) {
  return {1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k};
}

}  // namespace faltung::filters
