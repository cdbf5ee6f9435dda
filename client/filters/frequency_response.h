// A filter's frequency response, for plots and messages. It uses kissfft, because linking FFTW
// would put the client under the GPL.

#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <vector>

#include "client/filters/filter_data.h"

template <typename T>
class kissfft;

namespace faltung::filters {

// An even size from `least` on that has no prime factor above 5.
size_t FastFftSize(size_t least);

// The discrete Fourier transform of real values. Its tables are costly, so reuse an object. Threads
// may share one whose size is from FastFftSize.
class RealFft {
 public:
  // `size` must be even.
  explicit RealFft(size_t size);
  ~RealFft();

  // Takes `size` values, and gives the bins from 0 to half the sample rate, both included.
  void Transform(const std::vector<double>& values, std::vector<std::complex<double>>& bins) const;
  // The inverse of Transform.
  void Invert(const std::vector<std::complex<double>>& bins, std::vector<double>& values) const;

 private:
  std::unique_ptr<kissfft<double>> fft_;
};

// Whether the filter is the matrix (re, im, -im, re), which applies the taps re + i im to an I/Q
// stream.
bool IsComplex(const FilterData& filter);

// The highest point of any channel's magnitude response, or of a complex filter's response.
double PeakGain(const FilterData& filter);

// A change of rate folds the band that a filter passes onto the frequencies around 0. This gives
// the input's frequency that ends up at 0, as a share of the input's rate. It gives nothing if
// parts of the band would need different answers, as those of a real band-pass filter do.
std::optional<double> FoldedCentre(const FilterData& filter, int up, int down);

double PeakTap(const FilterData& filter);

// The tap of the direct sound, as ALIGNMENT_ONSET defines it.
int64_t OnsetTap(const FilterData& filter);

}  // namespace faltung::filters
