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

bool IsComplex(const FilterData& filter) {
  if (filter.channel_count != 4 || filter.input_count != 2) return false;
  for (int64_t n = 0; n < filter.tap_count(); ++n) {
    if (filter.at(n, 0) != filter.at(n, 3) || filter.at(n, 1) != -filter.at(n, 2)) return false;
  }
  return true;
}

// A real transform of N points runs on a complex one of N / 2, which `half_size` is.
std::vector<double> Magnitudes(const FilterData& filter, int channel, const Fft& half_size) {
  std::vector<double> values(PointCount(filter));
  for (int64_t n = 0; n < filter.tap_count(); ++n) values[n] = filter.at(n, channel);
  std::vector<Complex> bins(values.size() / 2);
  half_size.transform_real(values.data(), bins.data());
  // The first and the last bin are real, and share bins[0].
  values.resize(bins.size() + 1);
  values.front() = std::abs(bins[0].real());
  values.back() = std::abs(bins[0].imag());
  for (size_t k = 1; k < bins.size(); ++k) values[k] = std::abs(bins[k]);
  return values;
}

double ComplexPeakGain(const FilterData& filter) {
  std::vector<Complex> taps(PointCount(filter));
  for (int64_t n = 0; n < filter.tap_count(); ++n) taps[n] = {filter.at(n, 0), filter.at(n, 1)};
  std::vector<Complex> bins(taps.size());
  Fft(taps.size(), /*inverse=*/false).transform(taps.data(), bins.data());
  double peak = 0;
  for (const Complex bin : bins) peak = std::max(peak, std::abs(bin));
  return peak;
}

}  // namespace

std::vector<double> MagnitudeResponse(const FilterData& filter, int channel) {
  return Magnitudes(filter, channel, Fft(PointCount(filter) / 2, /*inverse=*/false));
}

double PeakGain(const FilterData& filter) {
  if (IsComplex(filter)) return ComplexPeakGain(filter);
  const Fft fft(PointCount(filter) / 2, /*inverse=*/false);
  double peak = 0;
  for (int channel = 0; channel < filter.channel_count; ++channel) {
    peak = std::max(peak, std::ranges::max(Magnitudes(filter, channel, fft)));
  }
  return peak;
}

double PeakTap(const FilterData& filter) {
  double peak = 0;
  for (const double tap : filter.taps) peak = std::max(peak, std::abs(tap));
  return peak;
}

}  // namespace faltung::filters
