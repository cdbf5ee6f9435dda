// The stage of a stream that applies mode and skip_frame_count: which frames of the full
// convolution are sent.

#ifndef FALTUNG_SERVER_SESSION_TRIM_H_
#define FALTUNG_SERVER_SESSION_TRIM_H_

#include <algorithm>
#include <cstdint>
#include <limits>

#include "server/dsp/buffer.h"
#include "server/session/config.h"

namespace faltung::session {

class Trim {
 public:
  Trim(OutputMode mode, int64_t tap_count, int64_t skip_frame_count) : mode_(mode) {
    if (mode == OutputMode::kSame) mode_begin_ = (tap_count - 1) / 2;
    if (mode == OutputMode::kValid) mode_begin_ = tap_count - 1;
    begin_ = mode_begin_ + std::min(skip_frame_count, kMaxFrame - mode_begin_);
  }

  // Those of the frames from `first_frame` on that are sent.
  template <typename T>
  dsp::Planar<T> Keep(int64_t first_frame, const dsp::Planar<T>& frames) const {
    const int64_t dropped = std::clamp<int64_t>(begin_ - first_frame, 0, frames.frame_count);
    return frames.Slice(dropped, frames.frame_count - dropped);
  }

  // The frame at which the output ends, given the lengths of the input and of the full tail.
  int64_t End(int64_t input_frames, int64_t tail_frames) const {
    if (input_frames == 0) return 0;
    if (mode_ == OutputMode::kFull) return input_frames + tail_frames;
    return mode_ == OutputMode::kSame ? input_frames + mode_begin_ : input_frames;
  }

 private:
  static constexpr int64_t kMaxFrame = std::numeric_limits<int64_t>::max();

  OutputMode mode_;
  int64_t mode_begin_ = 0;
  int64_t begin_;
};

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_TRIM_H_
