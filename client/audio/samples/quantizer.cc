#include "client/audio/samples/quantizer.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

namespace faltung::audio {
namespace {

template <typename T>
std::span<const T> SamplesIn(std::span<const std::byte> bytes) {
  return {reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T)};
}

template <typename T>
double LargestMagnitude(std::span<const T> samples) {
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

double FullScale(SampleFormat format) { return std::ldexp(1, 8 * BytesPerSample(format) - 1); }

}  // namespace

double PeakOf(SampleFormat format, std::span<const std::byte> samples) {
  return format == SampleFormat::kF64 ? LargestMagnitude(SamplesIn<double>(samples))
                                      : LargestMagnitude(SamplesIn<float>(samples));
}

bool AreFinite(SampleFormat format, std::span<const std::byte> samples) {
  const auto is_finite = [](auto sample) { return std::isfinite(sample); };
  return format == SampleFormat::kF64 ? std::ranges::all_of(SamplesIn<double>(samples), is_finite)
                                      : std::ranges::all_of(SamplesIn<float>(samples), is_finite);
}

double HighestLevel(SampleFormat format, Dither dither) {
  return IsInteger(format) ? 1 - (dither == Dither::kNone ? 1 : 2) / FullScale(format) : 1;
}

std::span<const std::byte> Quantizer::Convert(std::span<const std::byte> samples) {
  peak_ = std::max(peak_, gain_ * PeakOf(from_, samples));
  const bool is_double = from_ == SampleFormat::kF64;
  if (IsInteger(to_)) {
    return is_double ? Round(SamplesIn<double>(samples)) : Round(SamplesIn<float>(samples));
  }
  if (gain_ == 1 && to_ == from_) return samples;
  if (to_ == SampleFormat::kF64) return Scale<double>(SamplesIn<double>(samples));
  return is_double ? Scale<float>(SamplesIn<double>(samples))
                   : Scale<float>(SamplesIn<float>(samples));
}

template <typename To, typename T>
std::span<const std::byte> Quantizer::Scale(std::span<const T> samples) {
  converted_.resize(samples.size() * sizeof(To));
  std::transform(samples.begin(), samples.end(), reinterpret_cast<To*>(converted_.data()),
                 [gain = gain_](T sample) { return static_cast<To>(sample * gain); });
  return converted_;
}

// The difference of two uniform numbers. With it, neither the mean nor the power of the rounding
// error depends on the signal.
double Quantizer::NextDither() {
  const uint64_t bits = random_();
  return (static_cast<double>(bits >> 32) - static_cast<double>(bits & UINT32_MAX)) * 0x1p-32;
}

template <typename T>
std::span<const std::byte> Quantizer::Round(std::span<const T> samples) {
  const size_t size = BytesPerSample(to_);
  const double full_scale = FullScale(to_);
  const double factor = gain_ * full_scale;
  const bool has_dither = dither_ != Dither::kNone;
  // Each sample is stored as four bytes, of which the next overwrites those that are spare.
  converted_.resize(samples.size() * size + sizeof(int32_t));
  std::byte* out = converted_.data();
  int64_t clipped = 0;
  for (const T sample : samples) {
    const double exact = has_dither ? sample * factor + NextDither() : sample * factor;
    const double rounded = exact + kRounder - kRounder;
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
