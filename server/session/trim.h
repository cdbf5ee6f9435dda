// The stage of a stream that applies mode, alignment and skip_frame_count: which frames of the full
// convolution are sent. With down_factor the engine makes only some of those frames, and the output
// is counted in the frames that it makes.

#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/rates/rate_change.h"
#include "server/session/config.h"

namespace faltung::session {

class Trim {
 public:
  // The config must state the delay of its alignment, if it has one.
  Trim(const StreamConfig& config, int64_t tap_count)
      : mode_(config.mode),
        delay_(config.delay_frame_count.value_or(mode_ == OutputMode::kSame ? (tap_count - 1) / 2
                                                                            : 0)),
        first_frame_(mode_ == OutputMode::kValid ? std::max(delay_, tap_count - delay_ - 1)
                                                 : delay_),
        rate_{config.up_factor, config.down_factor, delay_ % config.down_factor},
        begin_(rate_.OutputsBefore(first_frame_)) {
    begin_ += std::min(config.skip_frame_count, kMaxFrame - begin_);
  }

  // The rate change, with the phase at which the engine makes the first frame that the mode wants.
  const dsp::RateChange& rate() const { return rate_; }

  // Gives the part of `frames` that is sent. They are the engine's, from `first_frame` on.
  template <typename T>
  dsp::Planar<T> Keep(int64_t first_frame, const dsp::Planar<T>& frames) const {
    const int64_t dropped = std::clamp<int64_t>(begin_ - first_frame, 0, frames.frame_count);
    return frames.Slice(dropped, frames.frame_count - dropped);
  }

  // The frame at which the output ends, given the lengths of the input and of the full tail.
  int64_t End(int64_t input_frames, int64_t tail_frames) const {
    if (input_frames == 0) return 0;
    return rate_.OutputsBefore(input_frames * rate_.up + Overhang(tail_frames));
  }

  // The timeline while a filter of this length is in use. `history_frames` is from HistoryFrames.
  StreamTimeline Timeline(int64_t tap_count, int64_t history_frames) const {
    return {first_frame_, Overhang(tap_count - 1) - first_frame_, history_frames,
            dsp::CeilDiv(std::max({tap_count, history_frames, delay_}), rate_.up)};
  }

 private:
  static constexpr int64_t kMaxFrame = std::numeric_limits<int64_t>::max();

  // How many frames of the full convolution are wanted beyond the end of the upsampled input.
  int64_t Overhang(int64_t tail_frames) const {
    return mode_ == OutputMode::kFull ? 1 + std::max(tail_frames, delay_) - rate_.up : delay_;
  }

  OutputMode mode_;
  int64_t delay_;
  int64_t first_frame_;  // Of the full convolution, before skip_frame_count.
  dsp::RateChange rate_;
  int64_t begin_;  // The first of the engine's frames that is sent.
};

}  // namespace faltung::session
