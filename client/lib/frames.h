// The sizes of a stream's frames, and which of them its config keeps. Not installed.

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

// Relates the frames that a stream has delivered to those of its input.
class Timeline {
 public:
  Timeline(const v1::StreamConfig& config, const v1::StreamInfo& info)
      : up_(std::max(1, config.up_factor())),
        down_(std::max(1, config.down_factor())),
        begin_(ModeBegin(config, info)),
        // Capped where no stream gets to, so that nothing overflows.
        skipped_(std::min(config.skip_frame_count(), int64_t{1} << 50)) {}

  // The newest input that the next frame of output needs.
  int64_t NextInput(int64_t delivered) const {
    return (begin_ + (skipped_ + delivered) * down_) / up_;
  }
  // How many frames of input so many taps span.
  int64_t Span(int64_t tap_count) const { return (tap_count + up_ - 1) / up_; }

  // A call that starts at a multiple of this makes the same frames as the first call.
  int64_t step() const { return down_; }
  // The skip_frame_count with which such a call goes on at the next frame of output.
  int64_t SkipFrom(int64_t start, int64_t delivered) const {
    return skipped_ + delivered - start / down_ * up_;
  }

 private:
  int64_t up_;
  int64_t down_;
  int64_t begin_;
  int64_t skipped_;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_FRAMES_H_
