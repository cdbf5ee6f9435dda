#include "client/audio/quantizer.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

namespace faltung::audio {
namespace {

template <typename T>
double PeakOf(std::span<const T> samples) {
  // Independent maxima, which the compiler can keep in vectors.
  std::array<T, 32> peaks{};
  size_t i = 0;
  for (; i + peaks.size() <= samples.size(); i += peaks.size()) {
    for (size_t lane = 0; lane < peaks.size(); ++lane) {
      peaks[lane] = std::max(peaks[lane], std::abs(samples[i + lane]));
    }
  }
  for (; i < samples.size(); ++i) peaks[0] = std::max(peaks[0], std::abs(samples[i]));
  return *std::max_element(peaks.begin(), peaks.end());
}

// Adding this leaves a double of moderate size no bits for a fraction.
constexpr double kRounder = 0x1.8p52;

}  // namespace

std::span<const std::byte> Quantizer::Convert(std::span<const std::byte> samples) {
  return from_ == SampleFormat::kF64 ? ConvertFrom<double>(samples) : ConvertFrom<float>(samples);
}

template <typename T>
std::span<const std::byte> Quantizer::ConvertFrom(std::span<const std::byte> bytes) {
  const std::span samples(reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T));
  peak_ = std::max(peak_, PeakOf(samples));
  if (!IsInteger(to_)) return bytes;

  const size_t size = BytesPerSample(to_);
  const double full_scale = std::ldexp(1, 8 * static_cast<int>(size) - 1);
  // Each sample is stored as four bytes, of which the next overwrites those that are spare.
  converted_.resize(samples.size() * size + sizeof(int32_t));
  std::byte* out = converted_.data();
  int64_t clipped = 0;
  for (const T sample : samples) {
    const double rounded = sample * full_scale + kRounder - kRounder;
    const double limited = std::clamp(rounded, -full_scale, full_scale - 1);
    clipped += static_cast<int64_t>(limited != rounded);
    const auto integer = static_cast<int32_t>(limited);
    std::memcpy(out, &integer, sizeof(integer));
    out += size;
  }
  clipped_samples_ += clipped;
  return std::span(converted_).first(samples.size() * size);
}

}  // namespace faltung::audio
