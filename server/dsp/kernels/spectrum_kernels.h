// Vector loops over complex values. Stateless, so any thread may call them. Unless stated
// otherwise, pointers are aligned like a Buffer, and complex values come in multiples of 64.
//
// They have three layouts:
//   a row  all real parts, and at a fixed distance all imaginary parts;
//   bins   as BandKernels gives them, and as spectra are kept;
//   pairs  real and imaginary part in turn, as RealFft has them.

#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <span>

namespace faltung::dsp {

// Consecutive rows.
template <typename T>
struct Rows {
  T* data;
  int64_t imag_offset;
  int64_t row_size;

  T* real(int64_t row) const { return data + row * row_size; }
  T* imag(int64_t row) const { return real(row) + imag_offset; }
  Rows FromColumn(int64_t column) const { return {data + column, imag_offset, row_size}; }
};

// Turns `radix` (2 or 4) runs of `run_rows` rows each into as many bands. See block_transform.h.
template <typename T>
struct Butterfly {
  int64_t first_row;
  int64_t run_rows;
  int radix;
  std::array<std::complex<T>, 3> twiddles;  // For the runs after the first.
};

// One path's share of a sum of products.
template <typename T>
struct Product {
  const T* input;   // A ring of spectra, in which older blocks have lower slots.
  const T* filter;  // The spectra of the partitions.
  int64_t partition_count;
};

// The part of the spectra that a sum is over, in values.
struct SumRange {
  int64_t offset;
  int64_t size;
  int64_t stride;  // From one spectrum to the next.
  int64_t slot_count;
  int64_t newest_slot;
};

// Each partition is another run of memory to read, and memory delivers far less if many runs are
// read side by side. So SumAhead takes at most this many partitions at a time.
inline constexpr int64_t kMaxGroup = 11;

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

  // With X_0 for the newest input, X_1 for the one before, and H_p for the partitions:
  //
  //   bins = the sum over products and p of X_p H_p
  virtual void SumProducts(std::span<const Product<T>> products, const SumRange& range,
                           T* bins) const = 0;

  // SumProducts, and in the same pass what is known of the next `count` - 1 sums, where `count` is
  // 2, 3 or 6. The sum over X_p H_(p+k) goes to `later` + (k - 1) * range.stride.
  virtual void SumAhead(std::span<const Product<T>> products, const SumRange& range, int count,
                        T* bins, T* later) const = 0;

  // bins = start + the sum over products and p < `partition_count` of X_p H_p
  virtual void FinishSum(std::span<const Product<T>> products, const SumRange& range,
                         int64_t partition_count, const T* start, T* bins) const = 0;

  // sum += a * b, all three as pairs, for any count.
  virtual void AddProduct(const T* a, const T* b, int64_t count, T* sum) const = 0;

 protected:
  ~SpectrumKernels() = default;
};

}  // namespace faltung::dsp
