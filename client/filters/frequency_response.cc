#include "client/filters/frequency_response.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <complex>
#include <kissfft/kissfft.hh>
#include <numbers>
#include <numeric>

namespace faltung::filters {
namespace {

using Complex = std::complex<double>;

constexpr int kSteps = 16;
constexpr int64_t kMinSize = 8192;

// Whether the filter's transform has so many bins per tap that no interpolation is needed.
bool IsShort(const FilterData& filter) { return kSteps * filter.tap_count() <= kMinSize; }

// The peak gain is found from a transform of twice the filter's length, which determines the
// response between its bins too. Near a peak, kSteps points per bin are interpolated.
template <typename T>
class PeakFinder {
 public:
  explicit PeakFinder(const FilterData& filter)
      : filter_(filter),
        size_(FastFftSize(std::max<int64_t>(2 * filter.tap_count(), kMinSize))),
        unit_(PeakTap(filter)) {
    // A sinc in a Kaiser window, which is good to 90 dB.
    for (int step = 0; step < kSteps; ++step) {
      for (int j = 0; j < 2 * kReach; ++j) {
        const double x = j + 1 - kReach - static_cast<double>(step) / kSteps;
        const double window = std::cyl_bessel_i(0, 9 * std::sqrt(1 - x * x / (kReach * kReach)));
        const double sinc = x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x);
        weights_[step][j] = static_cast<T>(sinc * window / std::cyl_bessel_i(0, 9));
      }
    }
  }

  double Find() {
    if (unit_ == 0) return 0;
    const kissfft<T> fft(size_, /*inverse=*/false);
    std::vector<Bin> taps(size_);
    std::vector<Bin> bins(size_ + 2 * kMargin);
    const bool is_complex = IsComplex(filter_);
    // Two real channels share a transform.
    for (int channel = 0; channel < (is_complex ? 1 : filter_.channel_count); channel += 2) {
      const bool has_second = channel + 1 < filter_.channel_count;
      if (filter_.IsSilent(channel) && (!has_second || filter_.IsSilent(channel + 1))) continue;
      // With the middle tap first, the response turns as slowly as it can.
      for (int64_t n = 0; n < filter_.tap_count(); ++n) {
        const int64_t place = n - filter_.tap_count() / 2;
        taps[place < 0 ? place + size_ : place] = Bin(
            Complex(filter_.at(n, channel), has_second ? filter_.at(n, channel + 1) : 0) / unit_);
      }
      fft.transform(taps.data(), &bins[kMargin]);
      std::copy_n(&bins[size_], kMargin, bins.begin());
      std::copy_n(&bins[kMargin], kMargin, &bins[kMargin + size_]);
      if (is_complex) {
        Search(bins);
      } else {
        SearchBoth(bins);
      }
    }
    return unit_ * std::sqrt(peak_power_);
  }

 private:
  using Bin = std::complex<T>;

  static constexpr int kReach = 6;
  // Bins that are repeated at each end of the spectrum, so that interpolation can reach past it.
  static constexpr size_t kMargin = kReach + 1;

  // Separates the spectra of a transform's real and imaginary part, up to half the sample rate.
  void SearchBoth(const std::vector<Bin>& bins) {
    std::vector<Bin> half(size_ / 2 + 1 + 2 * kMargin);
    for (const T sign : {T{1}, T{-1}}) {
      for (size_t k = 0; k < half.size(); ++k) {
        const size_t mirror = k <= 2 * kMargin ? 2 * kMargin - k : size_ + 2 * kMargin - k;
        half[k] = (bins[k] + sign * std::conj(bins[mirror])) / T{2};
      }
      Search(half);
    }
  }

  void Search(const std::vector<Bin>& bins) {
    for (const Bin bin : bins) peak_power_ = std::max(peak_power_, Power(bin));
    if (IsShort(filter_)) return;
    for (size_t k = kMargin; k + kMargin < bins.size(); ++k) {
      // By Bernstein's inequality, the bin next to a peak has at least half of its power.
      const T power = Power(bins[k]);
      if (2 * power < peak_power_ || power < Power(bins[k - 1]) || power <= Power(bins[k + 1])) {
        continue;
      }
      const Bin* const first =
          &bins[k - kReach + (Power(bins[k + 1]) > Power(bins[k - 1]) ? 1 : 0)];
      for (const auto& weights : weights_) {
        const Bin value = std::inner_product(weights.begin(), weights.end(), first, Bin());
        peak_power_ = std::max(peak_power_, Power(value));
      }
    }
  }

  static T Power(Bin bin) { return bin.real() * bin.real() + bin.imag() * bin.imag(); }

  const FilterData& filter_;
  const size_t size_;
  const double unit_;  // The largest tap. Taps are divided by this, so that no square overflows.
  std::array<std::array<T, size_t{2} * kReach>, kSteps> weights_{};
  T peak_power_ = 0;
};

}  // namespace

size_t FastFftSize(size_t least) {
  const size_t unit = std::max<size_t>(2, std::bit_ceil(least) / 16);
  for (const size_t factor : {9, 10, 12}) {
    if (factor * unit >= least) return factor * unit;
  }
  return 16 * unit;
}

RealFft::RealFft(size_t size)
    : fft_(std::make_unique<kissfft<double>>(size / 2, /*inverse=*/false)) {}

RealFft::~RealFft() = default;

void RealFft::Transform(const std::vector<double>& values, std::vector<Complex>& bins) const {
  bins.resize(values.size() / 2 + 1);
  fft_->transform_real(values.data(), bins.data());
  // The first and the last bin are real, and kissfft packs both into the first.
  bins.back() = bins.front().imag();
  bins.front().imag(0);
}

void RealFft::Invert(const std::vector<Complex>& bins, std::vector<double>& values) const {
  // The Hartley transform is the real part less the imaginary one, and is its own inverse.
  const size_t size = 2 * (bins.size() - 1);
  const auto to_hartley = [&](const std::vector<Complex>& from, double scale) {
    for (size_t k = 0; k < from.size(); ++k) {
      values[(size - k) % size] = scale * (from[k].real() + from[k].imag());
      values[k] = scale * (from[k].real() - from[k].imag());
    }
  };
  values.resize(size);
  to_hartley(bins, 1);
  std::vector<Complex> transformed;
  Transform(values, transformed);
  to_hartley(transformed, 1 / static_cast<double>(size));
}

bool IsComplex(const FilterData& filter) {
  if (filter.channel_count != 4 || filter.input_count != 2) return false;
  for (int64_t n = 0; n < filter.tap_count(); ++n) {
    if (filter.at(n, 0) != filter.at(n, 3) || filter.at(n, 1) != -filter.at(n, 2)) return false;
  }
  return true;
}

double PeakGain(const FilterData& filter) {
  // Floats are faster, and as exact as the interpolation is.
  return IsShort(filter) ? PeakFinder<double>(filter).Find() : PeakFinder<float>(filter).Find();
}

std::optional<double> FoldedCentre(const FilterData& filter, int up, int down) {
  const auto size = static_cast<int64_t>(
      std::bit_ceil<size_t>(std::max<int64_t>(2 * filter.tap_count(), kMinSize)));
  const bool is_complex = IsComplex(filter);
  const kissfft<double> fft(size, /*inverse=*/false);
  std::vector<Complex> taps(size);
  std::vector<Complex> bins(size);
  std::vector<double> powers(size);
  for (int channel = 0; channel < (is_complex ? 1 : filter.channel_count); ++channel) {
    for (int64_t n = 0; n < filter.tap_count(); ++n)
      taps[n] = {filter.at(n, channel), is_complex ? filter.at(n, 1) : 0};
    fft.transform(taps.data(), bins.data());
    for (int64_t k = 0; k < size; ++k) powers[k] += std::norm(bins[k]);
  }
  const double passed = *std::ranges::max_element(powers) / 2;
  // A real filter that passes 0 Hz is for the band around it, even if it lets some aliases through.
  if (!is_complex && powers[0] >= passed) return 0;
  std::optional<double> centre;
  for (int64_t k = 0; k < size; ++k) {
    if (powers[k] < passed) continue;
    // The filter runs at `up` times the input's rate, where the input's band repeats.
    const double frequency =
        static_cast<double>(up * (k < size / 2 ? k : k - size)) / static_cast<double>(size);
    const double shift = std::round(frequency * down / up) * up / down - std::round(frequency);
    if (std::abs(centre.value_or(shift) - shift) > 1e-9) return std::nullopt;
    centre = shift;
  }
  return centre;
}

int64_t OnsetTap(const FilterData& filter) {
  std::vector<double> largest(filter.tap_count() + 1);
  for (size_t i = 0; i < filter.taps.size(); ++i) {
    double& value = largest[i / filter.channel_count];
    value = std::max(value, std::abs(filter.taps[i]));
  }
  const double half = std::ranges::max(largest) / 2;
  const auto is_onset = [half](double here, double next) { return here >= half && here >= next; };
  return std::ranges::adjacent_find(largest, is_onset) - largest.begin();
}

double PeakTap(const FilterData& filter) {
  double peak = 0;
  for (const double tap : filter.taps) peak = std::max(peak, std::abs(tap));
  return peak;
}

}  // namespace faltung::filters
