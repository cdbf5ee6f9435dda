// The last stage of a stream: from frames to bytes.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>

#include "server/dsp/kernels/format_kernels.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::session {

template <typename T>
class Encoder {
 public:
  Encoder(dsp::SampleFormat format, int channel_count)
      : format_(format), frame_bytes_(dsp::BytesPerSample(format) * channel_count) {}

  int64_t frame_bytes() const { return frame_bytes_; }
  int64_t frames_written() const { return frames_written_; }
  int64_t clipped_samples() const { return clipped_samples_; }

  // Writes frame_bytes() for each frame. Fails if a sample has overflowed, or would in the format.
  absl::Status Write(const dsp::Planar<T>& frames, std::byte* out);

 private:
  // True means that all samples are finite.
  bool Convert(const dsp::Planar<T>& frames, std::byte* out);

  dsp::SampleFormat format_;
  int64_t frame_bytes_;
  int64_t frames_written_ = 0;
  int64_t clipped_samples_ = 0;
};

}  // namespace faltung::session
