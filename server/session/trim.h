// The stage of a stream that applies mode, alignment and skip_frame_count: which frames of the full
// convolution are sent.

#ifndef FALTUNG_SERVER_SESSION_TRIM_H_
#define FALTUNG_SERVER_SESSION_TRIM_H_

#include <algorithm>
#include <cstdint>
#include <limits>
#include <optional>

#include "server/dsp/buffer.h"
#include "server/session/config.h"

namespace faltung::session {

class Trim {
 public:
  // `delay` is that of the stream's alignment, if it has one.
  Trim(OutputMode mode, int64_t tap_count, std::optional<int64_t> delay, int64_t skip_frame_count)
      : mode_(mode), delay_(delay.value_or(mode == OutputMode::kSame ? (tap_count - 1) / 2 : 0)) {
    begin_ = mode == OutputMode::kValid ? std::max(delay_, tap_count - delay_ - 1) : delay_;
    begin_ += std::min(skip_frame_count, kMaxFrame - begin_);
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
    return input_frames + (mode_ == OutputMode::kFull ? std::max(tail_frames, delay_) : delay_);
  }

 private:
  static constexpr int64_t kMaxFrame = std::numeric_limits<int64_t>::max();

  OutputMode mode_;
  int64_t delay_;
  int64_t begin_;
};

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_TRIM_H_
