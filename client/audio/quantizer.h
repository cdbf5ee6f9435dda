// Turns floating-point samples into those of a file, and keeps the level. It is the client that
// does this, and not the server, because only the level before clipping says which gain would do.

#ifndef FALTUNG_CLIENT_AUDIO_QUANTIZER_H_
#define FALTUNG_CLIENT_AUDIO_QUANTIZER_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "client/audio/sample_format.h"

namespace faltung::audio {

class Quantizer {
 public:
  // `from` is F32 or F64. If `to` is one of the two as well, it must be the same.
  Quantizer(SampleFormat from, SampleFormat to) : from_(from), to_(to) {}

  // Integers round to nearest, ties to even, and saturate. The input is finite and aligned for its
  // type. The result is valid until the next call.
  std::span<const std::byte> Convert(std::span<const std::byte> samples);

  // The largest magnitude so far, before clipping.
  double peak() const { return peak_; }
  int64_t clipped_samples() const { return clipped_samples_; }

 private:
  template <typename T>
  std::span<const std::byte> ConvertFrom(std::span<const std::byte> bytes);

  SampleFormat from_;
  SampleFormat to_;
  double peak_ = 0;
  int64_t clipped_samples_ = 0;
  std::vector<std::byte> converted_;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_QUANTIZER_H_
