// Moves a frequency of an I/Q signal to 0, for --tune: frame k is multiplied by
// exp(-2 pi i hz k / rate). Each frame's factor depends on k alone, so the phase never drifts, and
// the result does not depend on the sizes of the chunks.

#pragma once

#include <absl/status/statusor.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

class Tuner {
 public:
  // The format must be F32 or F64. Fails unless the signal can be I/Q and has the frequency.
  static absl::StatusOr<Tuner> For(const AudioFormat& audio, double hz);

  // Takes the next whole frames. The result is valid until the next call.
  std::span<const std::byte> Tune(std::span<const std::byte> frames);
  // The factor for a frame.
  std::complex<double> FactorAt(int64_t frame) const;

 private:
  Tuner(const AudioFormat& audio, double hz);

  template <typename T>
  void Rotate(std::span<T> samples);

  AudioFormat audio_;
  double hz_;
  std::vector<std::complex<double>> steps_;  // The factors for the first block of frames.
  std::complex<double> block_start_;         // The factor for the first frame of the current block.
  int64_t frame_ = 0;
  std::vector<std::byte> tuned_;
};

}  // namespace faltung::audio
