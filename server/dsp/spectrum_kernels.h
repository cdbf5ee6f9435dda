// Vector loops over complex values. Stateless, so any thread may call them. Pointers are aligned
// like a Buffer, and counts are multiples of kMaxTileBins unless stated otherwise.
//
// Complex values come in three layouts:
//   pairs  real and imaginary part in turn, as the FFT has them;
//   a row  all real parts, and at a fixed distance all imaginary parts;
//   tiles  several spectra, cut into tiles of a few vectors of real parts and as many imaginary.
//          The same tile of every spectrum lies side by side, so that a sum over the spectra reads
//          memory in order and stays in registers. A spectrum's place among the others is its slot.
//          Tiles are as wide as suits the instruction set, so only its own kernels can read them.

#ifndef FALTUNG_SERVER_DSP_SPECTRUM_KERNELS_H_
#define FALTUNG_SERVER_DSP_SPECTRUM_KERNELS_H_

#include <array>
#include <complex>
#include <cstdint>
#include <span>

namespace faltung::dsp {

inline constexpr int64_t kMaxTileBins = 64;

// Consecutive rows: real parts, `imag_offset` further on their imaginary parts, then the next row.
template <typename T>
struct Rows {
  T* data;
  int64_t imag_offset;

  T* real(int64_t row) const { return data + 2 * row * imag_offset; }
  T* imag(int64_t row) const { return real(row) + imag_offset; }
  Rows FromColumn(int64_t column) const { return {data + column, imag_offset}; }
};

// Turns `radix` (2 or 4) runs of `run_rows` rows each into as many bands. See block_transform.h.
template <typename T>
struct Butterfly {
  int64_t first_row;
  int64_t run_rows;
  int radix;
  std::array<std::complex<T>, 3> twiddles;  // For the runs after the first.
};

// One path's share of a sum of products, both in tiles.
template <typename T>
struct Product {
  const T* input;
  const T* filter;
};

// The part of some tiled spectra that a call works on.
struct TileRange {
  int64_t first_bin;
  int64_t bin_count;
  int64_t slot_count;
  int64_t slot;
  // Such spectra are prefetched, which would only slow down those that stay in the core's cache.
  bool exceeds_cache = false;
};

template <typename T>
class SpectrumKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const SpectrumKernels& Best();

  // Applies the butterflies to the first `width` columns. The rows' imaginary parts start out as
  // zero, whatever they hold.
  virtual void Split(std::span<const Butterfly<T>> butterflies, Rows<T> rows,
                     int64_t width) const = 0;

  // Undoes Split, but for a factor of the number of rows.
  virtual void Merge(std::span<const Butterfly<T>> butterflies, Rows<T> rows,
                     int64_t width) const = 0;

  // pairs = (real + i imag) * weights. `weights` is a row without a gap; a null `imag` is zero.
  virtual void Weight(const T* real, const T* imag, const T* weights, int64_t count,
                      T* pairs) const = 0;

  // real + i imag = pairs, with their parts swapped, * the conjugate of weights
  virtual void Unweight(const T* pairs, const T* weights, int64_t count, T* real,
                        T* imag) const = 0;

  // Puts `pairs` into the range's slot.
  virtual void StoreTiles(const T* pairs, const TileRange& range, T* tiles) const = 0;

  // pairs = the sum over products and p of input[(range.slot + p) % range.slot_count] * filter[p],
  // with its parts swapped
  virtual void SumProducts(std::span<const Product<T>> products, const TileRange& range,
                           T* pairs) const = 0;

  // sum += a * b, all three as pairs, for any count.
  virtual void AddProduct(const T* a, const T* b, int64_t count, T* sum) const = 0;

 protected:
  ~SpectrumKernels() = default;
};

}  // namespace faltung::dsp

#endif  // FALTUNG_SERVER_DSP_SPECTRUM_KERNELS_H_
