// The sizes of a stream's frames, and how its output relates to its input. Not installed.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

inline int64_t BytesPerSample(v1::SampleFormat format) {
  if (format == v1::SAMPLE_FORMAT_F64) return 8;
  if (format == v1::SAMPLE_FORMAT_S24) return 3;
  return format == v1::SAMPLE_FORMAT_S16 ? 2 : 4;
}

template <typename Config>
v1::SampleFormat OutputFormat(const Config& config) {
  return config.output_format() != v1::SAMPLE_FORMAT_UNSPECIFIED ? config.output_format()
                                                                 : config.input_format();
}

// Counts the samples that are the largest or the smallest integer of their format.
inline int64_t CountFullScale(std::span<const std::byte> bytes, v1::SampleFormat format) {
  if (format != v1::SAMPLE_FORMAT_S16 && format != v1::SAMPLE_FORMAT_S24 &&
      format != v1::SAMPLE_FORMAT_S32) {
    return 0;
  }
  const auto size = static_cast<size_t>(BytesPerSample(format));
  int64_t count = 0;
  for (; bytes.size() >= size; bytes = bytes.subspan(size)) {
    const std::byte top = bytes[size - 1];
    if (top != std::byte{0x7f} && top != std::byte{0x80}) continue;
    const std::byte low = top == std::byte{0x7f} ? std::byte{0xff} : std::byte{0};
    count += std::ranges::all_of(bytes.first(size - 1), [low](std::byte b) { return b == low; });
  }
  return count;
}

inline int64_t InputFrameBytes(const v1::StreamConfig& config) {
  return BytesPerSample(config.input_format()) * std::max(1, config.channel_count());
}

inline int64_t OutputFrameBytes(const v1::StreamConfig& config, const v1::StreamInfo& info) {
  return BytesPerSample(OutputFormat(config)) * std::max(1, info.output_channel_count());
}

// The config's skip_frame_count, capped where no stream gets to, so that nothing overflows.
inline int64_t SkippedFrames(const v1::StreamConfig& config) {
  return std::min(config.skip_frame_count(), int64_t{1} << 50);
}

// The newest frame of input that a frame of output needs.
inline int64_t NewestInputFor(int64_t output_frame, const v1::StreamConfig& config,
                              const v1::StreamInfo& info) {
  const int64_t offset = (SkippedFrames(config) + output_frame) * std::max(1, config.down_factor());
  return (info.timeline().first_frame_index() + offset) / std::max(1, config.up_factor());
}

}  // namespace faltung
