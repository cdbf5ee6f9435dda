#include "client/filters/frequency_response.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <kissfft/kissfft.hh>

namespace faltung::filters {
namespace {

using Complex = std::complex<double>;

using Fft = kissfft<double>;

// Short filters get many points between their own bins, so that no peak is missed.
size_t PointCount(const FilterData& filter) {
  const auto taps = static_cast<size_t>(filter.tap_count());
  const size_t dense = std::min<size_t>(std::max<size_t>(16 * taps, 8192), size_t{1} << 20);
  return std::bit_ceil(std::max(taps, dense));
}

// std::abs is slow, and is needed only where the squares overflow or underflow.
double Magnitude(Complex bin) {
  const double square = std::norm(bin);
  return std::isnormal(square) ? std::sqrt(square) : std::abs(bin);
}

double PeakOf(const std::vector<Complex>& bins) {
  double peak = 0;
  for (const Complex bin : bins) peak = std::max(peak, Magnitude(bin));
  return peak;
}

double ComplexPeakGain(const FilterData& filter) {
  std::vector<Complex> taps(PointCount(filter));
  for (int64_t n = 0; n < filter.tap_count(); ++n) taps[n] = {filter.at(n, 0), filter.at(n, 1)};
  std::vector<Complex> bins(taps.size());
  Fft(taps.size(), /*inverse=*/false).transform(taps.data(), bins.data());
  return PeakOf(bins);
}

}  // namespace

RealFft::RealFft(size_t size) : fft_(std::make_unique<Fft>(size / 2, /*inverse=*/false)) {}

RealFft::~RealFft() = default;

void RealFft::Transform(const std::vector<double>& values, std::vector<Complex>& bins) const {
  bins.resize(values.size() / 2 + 1);
  fft_->transform_real(values.data(), bins.data());
  // The first and the last bin are real, and kissfft packs both into the first.
  bins.back() = bins.front().imag();
  bins.front().imag(0);
}

bool IsComplex(const FilterData& filter) {
  if (filter.channel_count != 4 || filter.input_count != 2) return false;
  for (int64_t n = 0; n < filter.tap_count(); ++n) {
    if (filter.at(n, 0) != filter.at(n, 3) || filter.at(n, 1) != -filter.at(n, 2)) return false;
  }
  return true;
}

double PeakGain(const FilterData& filter) {
  if (IsComplex(filter)) return ComplexPeakGain(filter);
  std::vector<double> padded(PointCount(filter));
  std::vector<Complex> bins;
  const RealFft fft(padded.size());
  double peak = 0;
  for (int channel = 0; channel < filter.channel_count; ++channel) {
    for (int64_t n = 0; n < filter.tap_count(); ++n) padded[n] = filter.at(n, channel);
    fft.Transform(padded, bins);
    peak = std::max(peak, PeakOf(bins));
  }
  return peak;
}

double PeakTap(const FilterData& filter) {
  double peak = 0;
  for (const double tap : filter.taps) peak = std::max(peak, std::abs(tap));
  return peak;
}

}  // namespace faltung::filters
