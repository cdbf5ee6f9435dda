// The sizes of a stream's frames, and how its output relates to its input. Not installed.

#pragma once

#include <algorithm>
#include <cstdint>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

inline int64_t BytesPerSample(v1::SampleFormat format) {
  if (format == v1::SAMPLE_FORMAT_F64) return 8;
  if (format == v1::SAMPLE_FORMAT_S24) return 3;
  return format == v1::SAMPLE_FORMAT_S16 ? 2 : 4;
}

inline v1::SampleFormat OutputFormat(const v1::StreamConfig& config) {
  return config.output_format() != v1::SAMPLE_FORMAT_UNSPECIFIED ? config.output_format()
                                                                 : config.input_format();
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
