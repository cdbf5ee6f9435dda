// Vector loops between a stream's bytes and its samples. Stateless, so any thread may call them.
// Bytes are little-endian, and no pointer needs alignment.

#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

static_assert(std::endian::native == std::endian::little);

// Integers of b bits stand for their value divided by 2^(b - 1).
enum class SampleFormat { kF32, kF64, kS16, kS24, kS32 };

constexpr int64_t BytesPerSample(SampleFormat format) {
  switch (format) {
    case SampleFormat::kS16:
      return 2;
    case SampleFormat::kS24:
      return 3;
    case SampleFormat::kF64:
      return 8;
    case SampleFormat::kF32:
    case SampleFormat::kS32:
      break;
  }
  return 4;
}

// The format whose bytes are a T already.
template <typename T>
inline constexpr SampleFormat kNativeFormat =
    std::is_same_v<T, float> ? SampleFormat::kF32 : SampleFormat::kF64;

template <typename T>
class FormatKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const FormatKernels& Best();

  // Converts `count` samples from a format that is narrower than T, or an integer.
  virtual void Decode(SampleFormat format, const std::byte* in, int64_t count, T* out) const = 0;

  // Converts the other way. Integers round to nearest, ties to even, and saturate; the result is
  // how many did. The samples must be finite.
  virtual int64_t Encode(SampleFormat format, const T* in, int64_t count, std::byte* out) const = 0;

  // From and to interleaved values of T. True means that all of them are finite.
  virtual bool Deinterleave(const std::byte* in, const Planar<T>& out) const = 0;
  virtual bool Interleave(const Planar<T>& in, std::byte* out) const = 0;

  // Whether `count` values of T are neither infinite nor NaN.
  virtual bool AllFinite(const std::byte* values, int64_t count) const = 0;

 protected:
  ~FormatKernels() = default;
};

}  // namespace faltung::dsp
