#include "client/filters/algebra/section.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <utility>

#include "client/common/errors.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxSectionOrder = 100;

// The Schur-Cohn test. Each step takes the order down by one, and yields a reflection coefficient.
bool ArePolesWithin(double radius, const std::vector<double>& a) {
  std::vector<long double> scaled(a.begin(), a.end());
  for (size_t i = 0; i < a.size(); ++i) scaled[i] /= std::pow<long double>(radius, i);
  while (scaled.size() > 1) {
    const long double reflection = scaled.back() / scaled.front();
    if (!(std::abs(reflection) < 1)) return false;
    const std::vector<long double> mirrored(scaled.rbegin(), scaled.rend());
    scaled.pop_back();
    for (size_t i = 0; i < scaled.size(); ++i) scaled[i] -= reflection * mirrored[i];
  }
  return true;
}

// The distance of the outermost pole from 0, for a stable filter.
double PoleRadius(const std::vector<double>& a) {
  if (a.size() == 3) {
    const double discriminant = a[1] * a[1] - 4 * a[2];
    return discriminant < 0 ? std::sqrt(a[2]) : (std::abs(a[1]) + std::sqrt(discriminant)) / 2;
  }
  double inside = 0;
  double outside = 1;
  while (outside - inside > 1e-10) {
    const double middle = (inside + outside) / 2;
    (ArePolesWithin(middle, a) ? outside : inside) = middle;
  }
  return outside;
}

// The sections' lowest gain from `lowest` on, but no less than their highest one less 120 dB.
double LowestGain(std::span<const Section> sections, double lowest) {
  constexpr int kPoints = 500;
  double least = HUGE_VAL;
  double most = 0;
  std::vector<double> frequencies;
  for (int i = 0; i <= kPoints; ++i) {
    frequencies.push_back(lowest * std::pow(0.5 / lowest, static_cast<double>(i) / kPoints));
  }
  for (const Section& section : sections) {
    frequencies.push_back(std::max(lowest, section.centre.value_or(0)));
    if (!section.centre) least = 0;
  }
  for (const double frequency : frequencies) {
    double gain = 1;
    for (const Section& section : sections) gain *= section.GainAt(frequency);
    least = std::min(least, gain);
    most = std::max(most, gain);
  }
  return std::max(least, 1e-6 * most);
}

}  // namespace

absl::StatusOr<Section> Section::From(std::vector<double> b, std::vector<double> a) {
  const size_t size = std::max({size_t{3}, b.size(), a.size()});
  if (size > kMaxSectionOrder + 1)
    return BadInput("the filter's order is above {}", kMaxSectionOrder);
  Section section = {std::move(b), std::move(a)};
  section.b.resize(size);
  section.a.resize(size);
  const double a0 = section.a[0];
  if (a0 == 0) return BadInput("the filter's a0 is 0");
  for (double& coefficient : section.b) coefficient /= a0;
  for (double& coefficient : section.a) coefficient /= a0;
  if (!ArePolesWithin(1, section.a))
    return BadInput("the filter is unstable: it has a pole on or outside the unit circle");
  const double radius = PoleRadius(section.a);
  section.time_constant = radius < 1 ? -1 / std::log(radius) : HUGE_VAL;
  return section;
}

double Section::GainAt(double frequency) const {
  const std::complex<double> z = std::polar(1.0, -2 * std::numbers::pi * frequency);
  std::complex<double> top;
  std::complex<double> bottom;
  for (size_t i = b.size(); i-- > 0;) {
    top = b[i] + z * top;
    bottom = a[i] + z * bottom;
  }
  return std::abs(top / bottom);
}

// Both loops are in transposed direct form II.
void RunSections(std::span<const Section> sections, std::vector<double>& samples) {
  // Ringing that has died away would go on in denormal numbers, which are very slow.
  const auto flushed = [](double y) { return std::abs(y) < 1e-200 ? 0 : y; };
  struct Biquad {
    double b0, b1, b2, a1, a2;
    double first = 0;
    double second = 0;
  };
  std::vector<Biquad> biquads;
  for (const auto& [b, a, time_constant, centre] : sections) {
    if (b.size() == 3) {
      biquads.push_back({b[0], b[1], b[2], a[1], a[2]});
      continue;
    }
    std::vector<double> state(b.size());  // The last one stays 0.
    for (double& sample : samples) {
      const double y = flushed(b[0] * sample + state[0]);
      for (size_t i = 1; i < b.size(); ++i) state[i - 1] = b[i] * sample - a[i] * y + state[i];
      sample = y;
    }
  }
  // A sample passes all biquads before the next one starts, so the processor overlaps their work.
  for (double& sample : samples) {
    double x = sample;
    for (Biquad& biquad : biquads) {
      const double y = flushed(biquad.b0 * x + biquad.first);
      biquad.first = biquad.b1 * x - biquad.a1 * y + biquad.second;
      biquad.second = biquad.b2 * x - biquad.a2 * y;
      x = y;
    }
    sample = x;
  }
}

std::optional<std::vector<double>> ApplySections(std::span<const Section> sections,
                                                 const std::vector<double>& taps, double tolerance,
                                                 double lowest, int64_t max_taps) {
  if (sections.empty()) return taps;
  // Taps that are left out change the response by at most the sum of their magnitudes.
  const double allowed = tolerance * LowestGain(sections, std::min(lowest, 0.25));
  double slowest = 1;
  int64_t order = 0;
  for (const Section& section : sections) {
    slowest = std::max(slowest, section.time_constant);
    if (!section.centre) order += std::ssize(section.b) - 1;
  }
  if (slowest > static_cast<double>(max_taps) / 2) return std::nullopt;
  // Numerators other than a band's may hold runs of zeros, which must not be taken for the end.
  for (int64_t size = std::ssize(taps) + order + 8 * std::llround(slowest + 8);; size *= 2) {
    std::vector<double> response(size);
    std::copy(taps.begin(), taps.end(), response.begin());
    RunSections(sections, response);
    int64_t length = size;
    for (double sum = 0; length > 1 && (sum += std::abs(response[length - 1])) <= allowed;)
      --length;
    if (length > max_taps) return std::nullopt;
    // With this margin, the ringing that has not been computed adds little to the sum.
    if (static_cast<double>(size - length - order) >= 3 * slowest) {
      response.resize(length);
      return response;
    }
  }
}

}  // namespace faltung::filters
