#include "client/audio/samples/tuner.h"

#include <cmath>
#include <numbers>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

constexpr int64_t kTuningBlockFrames = 1024;

}  // namespace

absl::StatusOr<Tuner> Tuner::For(const AudioFormat& audio, double hz) {
  if (audio.channel_count % 2 != 0) {
    return BadInput("--tune needs pairs of I and Q, but the input has {}",
                    Count(audio.channel_count, "channel"));
  }
  if (audio.sample_rate_hz == 0) return BadInput("--tune needs the input's rate; give --rate");
  if (std::abs(hz) <= audio.sample_rate_hz / 2) return Tuner(audio, hz);
  return BadInput(
      "--tune is {} Hz, but counts from the input's centre, and so can be at most {} Hz up or down",
      hz, audio.sample_rate_hz / 2);
}

Tuner::Tuner(const AudioFormat& audio, double hz) : audio_(audio), hz_(hz) {
  for (int64_t frame = 0; frame < kTuningBlockFrames; ++frame) steps_.push_back(FactorAt(frame));
}

// The product's rounding error comes from fma, and fmod is exact. So no digit is lost to whole
// turns.
std::complex<double> Tuner::FactorAt(int64_t frame) const {
  const auto k = static_cast<double>(frame);
  const double product = hz_ * k;
  const double rest = std::fmod(product, audio_.sample_rate_hz) + std::fma(hz_, k, -product);
  return std::polar(1.0, -2 * std::numbers::pi * rest / audio_.sample_rate_hz);
}

template <typename T>
void Tuner::Rotate(std::span<T> samples) {
  for (size_t i = 0; i < samples.size(); ++frame_) {
    if (frame_ % kTuningBlockFrames == 0) block_start_ = FactorAt(frame_);
    const std::complex<double> factor = block_start_ * steps_[frame_ % kTuningBlockFrames];
    for (const size_t end = i + audio_.channel_count; i < end; i += 2) {
      const std::complex<double> tuned = std::complex<double>(samples[i], samples[i + 1]) * factor;
      samples[i] = static_cast<T>(tuned.real());
      samples[i + 1] = static_cast<T>(tuned.imag());
    }
  }
}

std::span<const std::byte> Tuner::Tune(std::span<const std::byte> frames) {
  tuned_.assign(frames.begin(), frames.end());
  if (audio_.format == SampleFormat::kF64) {
    Rotate(std::span(reinterpret_cast<double*>(tuned_.data()), tuned_.size() / sizeof(double)));
  } else {
    Rotate(std::span(reinterpret_cast<float*>(tuned_.data()), tuned_.size() / sizeof(float)));
  }
  return tuned_;
}

}  // namespace faltung::audio
