// Turns floating-point samples into those of a file, and measures their peak. The client does this,
// and not the server, because only the level before clipping says which gain would avoid it.

#pragma once

#include <cstddef>
#include <cstdint>
#include <random>
#include <span>
#include <vector>

#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

enum class Dither { kNone, kTriangular };

// The largest magnitude among F32 or F64 samples, which are aligned for their type.
double PeakOf(SampleFormat format, std::span<const std::byte> samples);

// Whether none of such samples is infinite or NaN.
bool AreFinite(SampleFormat format, std::span<const std::byte> samples);

// The highest peak that does not clip in this format, even with the dither.
double HighestLevel(SampleFormat format, Dither dither);

class Quantizer {
 public:
  // `from` is F32 or F64. It must be F64 if `to` is. Only integers get the dither, which is the
  // same in every run.
  Quantizer(SampleFormat from, SampleFormat to, Dither dither)
      : from_(from), to_(to), dither_(dither) {}

  // The gain applies to all later samples.
  void set_gain(double gain) { gain_ = gain; }

  // Integers round to nearest, ties to even, and saturate. The input is finite and aligned for its
  // type. The result is valid until the next call.
  std::span<const std::byte> Convert(std::span<const std::byte> samples);

  // The largest magnitude so far, after the gain and before dither and clipping.
  double peak() const { return peak_; }
  int64_t clipped_samples() const { return clipped_samples_; }

 private:
  template <typename To, typename T>
  std::span<const std::byte> Scale(std::span<const T> samples);
  template <typename T>
  std::span<const std::byte> Round(std::span<const T> samples);
  // A random number from -1 to 1, in steps of the output format.
  double NextDither();

  SampleFormat from_;
  SampleFormat to_;
  Dither dither_;
  double gain_ = 1;
  std::mt19937_64 random_;
  double peak_ = 0;
  int64_t clipped_samples_ = 0;
  std::vector<std::byte> converted_;
};

}  // namespace faltung::audio
