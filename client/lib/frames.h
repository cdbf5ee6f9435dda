// The sizes of a stream's frames, and how many of them its config drops. Not installed.

#ifndef FALTUNG_CLIENT_LIB_FRAMES_H_
#define FALTUNG_CLIENT_LIB_FRAMES_H_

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

// The first frame of the whole convolution that the mode and the alignment keep.
inline int64_t ModeBegin(const v1::StreamConfig& config, const v1::StreamInfo& info) {
  if (config.mode() == v1::OUTPUT_MODE_SAME && !info.has_delay_frame_count()) {
    return (info.tap_count() - 1) / 2;
  }
  const int64_t delay = info.delay_frame_count();
  return config.mode() == v1::OUTPUT_MODE_VALID ? std::max(delay, info.tap_count() - delay - 1)
                                                : delay;
}

// Capped where no stream gets to, so that sums do not overflow.
inline int64_t SkippedFrames(const v1::StreamConfig& config) {
  return std::min(config.skip_frame_count(), int64_t{1} << 61);
}

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_FRAMES_H_
