#include "server/dsp/textbook/window.h"

#include <cmath>
#include <numbers>

namespace faltung::dsp {
namespace {

// `x` runs from 0 to 1 across the window.
double Point(WindowShape shape, double x) {
  const auto harmonic = [x](int k) { return std::cos(2 * std::numbers::pi * k * x); };
  switch (shape) {
    case WindowShape::kHann:
      return 0.5 - 0.5 * harmonic(1);
    case WindowShape::kHamming:
      return 0.54 - 0.46 * harmonic(1);
    case WindowShape::kBlackman:
      return 0.42 - 0.5 * harmonic(1) + 0.08 * harmonic(2);
    case WindowShape::kBartlett:
      return 1 - std::abs(2 * x - 1);
    case WindowShape::kRectangular:
      break;
  }
  return 1;
}

}  // namespace

Window::Window(WindowShape shape, int64_t size) : values_(size) {
  long double sum = 0;  // In double, its own rounding would use up the tolerance.
  for (int64_t n = 0; n < size; ++n) {
    values_[n] = Point(shape, static_cast<double>(n) / static_cast<double>(size));
    sum += values_[n];
  }
  sum_ = static_cast<double>(sum);
}

bool Window::IsCola(int64_t hop) const {
  if (sum_ < kColaTolerance) return false;
  for (int64_t phase = 0; phase < hop; ++phase) {
    long double total = 0;
    for (int64_t n = phase; n < size(); n += hop) total += Scaled(n, hop);
    if (std::abs(total - 1) > kColaTolerance) return false;
  }
  return true;
}

std::optional<int64_t> Window::LargestColaHop(int64_t min_hop, int64_t max_hop) const {
  // A wrong hop fails within its first few phases, so the whole search takes about as long as one
  // right hop.
  for (int64_t hop = max_hop; hop >= min_hop; --hop) {
    if (IsCola(hop)) return hop;
  }
  return std::nullopt;
}

}  // namespace faltung::dsp
