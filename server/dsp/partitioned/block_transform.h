// The transform in which a block and a partition are multiplied. Immutable and shared by all
// threads; the values live in the caller's rows.
//
// Two real polynomials of M coefficients have a product of fewer than 2M. Modulo z^M - i, where
// z^M becomes i, its lower half is the real part and its upper half the imaginary part. So M
// complex bins give the whole linear convolution ("right-angle" convolution), and none is special.
//
// A large block is first split into bands: z^n - w^4 has the factors z^(n/4) - w i^k, and a
// butterfly takes the remainder by each. A band, modulo z^S - v^S, becomes a cyclic convolution
// when its coefficient c is weighted by v^c, and that is a job for an FFT of S points. Bands are
// small enough for the first-level cache, where an FFT is several times faster than on a whole
// block, and they are independent, so the work on one block can be spread over many chunks.
//
//   samples -> Split -> Forward (each band) -> multiply -> Inverse (each band) -> Merge -> result
//
// Sample n starts as the real part at row n / S, column n % S. Result n ends there, and result
// M + n as the imaginary part beside it, both multiplied by M.

#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "server/dsp/kernels/band_kernels.h"
#include "server/dsp/kernels/spectrum_kernels.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

inline constexpr int64_t kMinTransformSize = kMinBandSize;
inline constexpr int64_t kMaxTransformSize = int64_t{1} << 19;

template <typename T>
class BlockTransform {
 public:
  // The transform of a power of two from kMinTransformSize to kMaxTransformSize. The first call
  // for a size computes its tables, which then stay.
  static const BlockTransform& OfSize(int64_t size);

  explicit BlockTransform(int64_t size);

  int64_t size() const { return band_count_ * band_size_; }
  int64_t band_count() const { return band_count_; }
  int64_t band_size() const { return band_size_; }

  // Split and Merge work on strips of columns, each of which fits the cache. A single band needs
  // neither.
  int64_t strip_count() const { return strip_count_; }
  int64_t strip_width() const { return strip_width_; }

  // The work on one channel's block, in either direction, is a step for each strip and each band.
  int64_t step_count() const { return strip_count_ + band_count_; }
  // Calls `take(channel, step)` for the steps from `first` up to `end`, where the steps of all
  // channels are numbered consecutively.
  template <typename Take>
  void ForEachStep(int64_t first, int64_t end, Take take) const {
    int64_t channel = first == 0 ? 0 : first / step_count();
    for (int64_t step = first - channel * step_count(); first < end; ++first) {
      take(channel, step);
      if (++step < step_count()) continue;
      step = 0;
      ++channel;
    }
  }

  // How many values the rows of one block take. Its spectrum takes their place, a band in each row.
  // The gaps put rows, and consecutive spectra, into different cache sets.
  static constexpr int64_t SpectrumSize(int64_t size) {
    return 2 * size + (size / kMaxBandSize | 1) * kLine;
  }
  int64_t spectrum_size() const { return spectrum_size_; }
  int64_t row_size() const { return 2 * band_size_ + kLine; }
  Rows<T> RowsIn(T* spectrum) const { return {spectrum, band_size_, row_size()}; }

  void Split(Rows<T> rows, int64_t strip) const;
  // Turns a row into the bins of its band.
  void Forward(Rows<T> rows, int64_t band) const;
  // Split and Forward for a whole block. Samples past the end of `samples` count as zero, and a
  // vector's width of them may be loaded.
  void ForwardWhole(std::span<const T> samples, T* spectrum) const;
  // Turns a band's bins into its row, and overwrites the bins.
  void Inverse(T* bins, int64_t band, Rows<T> rows) const;
  void Merge(Rows<T> rows, int64_t strip) const;
  // Merges all strips, and adds the start of the result to `out`.
  void AddResult(Rows<T> rows, std::span<T> out) const;

 private:
  static constexpr int64_t kLine = kAlignment / sizeof(T);

  const T* weights(int64_t band) const { return weights_.data() + 2 * band * band_size_; }

  // Fills the tables for the rows that hold a remainder modulo z^n - exp(i angle).
  void Factor(int64_t first_row, int64_t row_count, double angle);

  int64_t band_size_;
  int64_t band_count_;
  int64_t strip_width_;
  int64_t strip_count_;
  int64_t spectrum_size_;
  std::vector<Butterfly<T>> butterflies_;
  Buffer<T> weights_;
};

}  // namespace faltung::dsp
