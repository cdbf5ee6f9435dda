// The FFT of one band of a BlockTransform, with its weights. Any thread may call it.
//
// A convolution only multiplies bins, so their order does not matter. This FFT leaves them in the
// order that is cheapest for the instruction set, with a vector of real parts and a vector of
// imaginary parts in turn. So it needs no passes that only move values.
//
// `size` is a power of two from kMinBandSize to kMaxBandSize. A row is `size` real parts and then
// as many imaginary parts, and the weights are a row too. Pointers are aligned like a Buffer.

#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

inline constexpr int64_t kMinBandSize = 64;
inline constexpr int64_t kMaxBandSize = 512;

// Room for one band's bins. It belongs on the stack, which is warm whatever the stream.
template <typename T>
struct alignas(kAlignment) BandBins : std::array<T, 2 * kMaxBandSize> {};

template <typename T>
class BandKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const BandKernels& Best();

  // Replaces a row by the bins of row * weights.
  virtual void Forward(T* row, const T* weights, int64_t size) const = 0;

  // The same for real samples, with zeros after them up to `size`. They need no alignment, and a
  // vector's width past them may be loaded.
  virtual void ForwardReal(std::span<const T> samples, const T* weights, int64_t size,
                           T* bins) const = 0;

  // Undoes Forward, but for a factor of `size`. It overwrites the bins.
  virtual void Inverse(T* bins, const T* weights, int64_t size, T* row) const = 0;

 protected:
  ~BandKernels() = default;
};

}  // namespace faltung::dsp
