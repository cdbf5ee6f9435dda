#include "client/filters/frequency_response.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <numbers>
#include <span>

namespace faltung::filters {
namespace {

using Complex = std::complex<double>;

// exp(-2 pi i k / size), as the product of two short tables.
class Roots {
 public:
  explicit Roots(size_t size) {
    const auto root = [size](size_t k) {
      return std::polar(1.0,
                        -2 * std::numbers::pi * static_cast<double>(k) / static_cast<double>(size));
    };
    for (size_t k = 0; k < kFine; ++k) fine_.push_back(root(k));
    for (size_t k = 0; k <= size; k += kFine) coarse_.push_back(root(k));
  }

  Complex operator[](size_t k) const { return coarse_[k / kFine] * fine_[k % kFine]; }

 private:
  static constexpr size_t kFine = 2048;

  std::vector<Complex> fine_;
  std::vector<Complex> coarse_;
};

// In place, from input in bit-reversed order.
void Transform(std::span<Complex> values, const Roots& roots, size_t stride) {
  const size_t half = values.size() / 2;
  if (half > 1) {
    Transform(values.first(half), roots, 2 * stride);
    Transform(values.last(half), roots, 2 * stride);
  }
  for (size_t k = 0; k < half; ++k) {
    const Complex turned = values[half + k] * roots[k * stride];
    values[half + k] = values[k] - turned;
    values[k] += turned;
  }
}

// The DFT of `value(0)` to `value(count - 1)`, padded with zeros.
template <typename Value>
std::vector<Complex> Spectrum(size_t size, size_t count, Value value) {
  std::vector<Complex> bins(size);
  for (size_t n = 0, reversed = 0; n < count; ++n) {
    bins[reversed] = value(n);
    size_t bit = size / 2;
    for (; (reversed & bit) != 0; bit /= 2) reversed ^= bit;
    reversed |= bit;
  }
  Transform(bins, Roots(size), 1);
  return bins;
}

// Short filters get many points between their own bins, so that no peak is missed.
size_t PointCount(const FilterData& filter) {
  const auto taps = static_cast<size_t>(filter.tap_count());
  const size_t dense = std::min<size_t>(std::max<size_t>(16 * taps, 8192), size_t{1} << 20);
  return std::bit_ceil(std::max(taps, dense));
}

bool IsComplex(const FilterData& filter) {
  if (filter.channel_count != 4 || filter.input_count != 2) return false;
  for (int64_t n = 0; n < filter.tap_count(); ++n) {
    if (filter.at(n, 0) != filter.at(n, 3) || filter.at(n, 1) != -filter.at(n, 2)) return false;
  }
  return true;
}

}  // namespace

std::vector<double> MagnitudeResponse(const FilterData& filter, int channel) {
  // Even and odd taps go through one complex transform of half the size.
  const size_t half = PointCount(filter) / 2;
  const int64_t taps = filter.tap_count();
  const std::vector<Complex> bins = Spectrum(half, (taps + 1) / 2, [&](int64_t n) {
    return Complex(filter.at(2 * n, channel), 2 * n + 1 < taps ? filter.at(2 * n + 1, channel) : 0);
  });
  const Roots roots(2 * half);
  std::vector<double> gains(half + 1);
  for (size_t k = 0; k <= half; ++k) {
    const Complex bin = bins[k & (half - 1)];
    const Complex mirror = std::conj(bins[(half - k) & (half - 1)]);
    gains[k] = std::abs(bin + mirror - Complex(0, 1) * roots[k] * (bin - mirror)) / 2;
  }
  return gains;
}

double PeakGain(const FilterData& filter) {
  double peak = 0;
  if (IsComplex(filter)) {
    const auto tap = [&](int64_t n) { return Complex(filter.at(n, 0), filter.at(n, 1)); };
    for (const Complex bin : Spectrum(PointCount(filter), filter.tap_count(), tap)) {
      peak = std::max(peak, std::abs(bin));
    }
    return peak;
  }
  for (int channel = 0; channel < filter.channel_count; ++channel) {
    for (const double gain : MagnitudeResponse(filter, channel)) peak = std::max(peak, gain);
  }
  return peak;
}

double PeakTap(const FilterData& filter) {
  double peak = 0;
  for (const double tap : filter.taps) peak = std::max(peak, std::abs(tap));
  return peak;
}

}  // namespace faltung::filters
