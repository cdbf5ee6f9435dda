// Non-uniformly partitioned overlap-add: filters a stream with no latency, in chunks of any size.
//
//   append up to Room() frames to the history;
//   Render() as many, in pieces of any size;
//   repeat.
//
// Only the constructor allocates or locks. One thread at a time, with denormals flushed.

#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/level.h"
#include "server/dsp/partitioned/spectra.h"
#include "server/dsp/signal/history.h"
#include "server/dsp/signal/overlap.h"
#include "server/dsp/signal/routing.h"

namespace faltung::dsp {

// Where in its stream a convolver begins.
struct StartPoint {
  // The first frame to render.
  int64_t frame = 0;
  // A frame at which a chunk started, at or before `frame`. The head's blocks are aligned to it.
  int64_t chunk_start = 0;
  // Input before this frame counts as silence.
  int64_t first_input_frame = 0;
  // From 0 to 1: shifts the blocks of the later levels by this much of their length. Streams that
  // start together and differ in this do their large transforms at different times.
  double stagger = 0;
};

// How many frames a history must hold for a convolver with this many taps, under any plan. At most
// one block is appended at a time, so the taps and the largest block are enough.
inline int64_t HistoryNeeded(int64_t tap_count) {
  return tap_count + std::max(kMaxPromptBlock, MaxBlock(tap_count));
}

template <typename T>
class Convolver {
 public:
  // `other` may be a convolver on the same history. The new convolver then shares the delay lines
  // that suit both, and has little to catch up with.
  Convolver(Spectra<T> spectra, const Routing& routing, StartPoint start_point = {},
            const Convolver* other = nullptr);

  // The most memory that one takes, beside its spectra.
  static int64_t BytesFor(const Spectra<T>& spectra, const Routing& routing);
  // Like BytesFor, but without the delay lines that would be shared with `other`.
  static int64_t NewBytesFor(const Spectra<T>& spectra, const Routing& routing,
                             const StartPoint& start_point, const Convolver* other);
  // About what destroying it now would free.
  int64_t own_bytes() const;

  const Plan& plan() const { return spectra_.plan; }
  // A frame at which one of the head's blocks started.
  int64_t origin() const { return origin_; }

  // Whether one of the head's blocks starts at this frame.
  bool IsAlignedWith(int64_t frame) const { return IntoHeadBlock(frame) == 0; }

  // How many frames may be appended, once all earlier frames have been rendered. The last of them
  // ends one of the head's blocks.
  int64_t Room() const { return max_run_ - IntoHeadBlock(overlap_.position()); }

  // Room() for when two convolvers share delay lines and both render. The one that renders first
  // must not get more than a block ahead.
  int64_t SharedRoom() const;

  // Prefetches the memory that a small chunk of `frame_count` frames needs first. Loading it all at
  // once takes less time than loading it step by step.
  void Prefetch(const History<T>& history, int64_t frame_count);

  // Writes the next frames of output. The history must have reached their end.
  void Render(const History<T>& history, const Planar<T>& out);

  // For a convolver that enters mid-stream: works through about `frame_budget` frames of the past,
  // and renders none. True means that it is ready to render from the history's end on. The history
  // may grow between calls.
  bool CatchUp(const History<T>& history, int64_t frame_budget);

  // By the cost model: nanoseconds for a frame, and for catching up with the input before `frame`.
  double EstimateCost(Chunking chunking) const;
  double EstimateCatchUp(int64_t frame) const;
  // The nanoseconds for the blocks that a single frame can complete, and that are not spread.
  double EstimatePeak() const;

 private:
  // Returns a delay line of this convolver that another's `level` can share, or null.
  std::shared_ptr<DelayLine<T>> DelayLineFor(const LevelPlan& level, const LevelPaths& paths,
                                             const StartPoint& start_point) const;
  void AddLevel(size_t index, const Routing& routing, const StartPoint& start_point,
                const Convolver* other);
  int64_t IntoHeadBlock(int64_t frame) const {
    // The usual sizes need no division.
    const bool is_power_of_two = (head_block_ & (head_block_ - 1)) == 0;
    return is_power_of_two ? (frame - origin_) & (head_block_ - 1)
                           : (frame - origin_) % head_block_;
  }
  void AddDirect(const History<T>& history, int64_t first_frame, const Planar<T>& out) const;

  Spectra<T> spectra_;
  std::vector<Path> direct_paths_;  // Those with direct taps that are not zero.
  int64_t origin_;
  int64_t first_input_frame_;
  int64_t head_block_;
  int64_t max_run_;
  std::vector<Level<T>> levels_;
  Overlap<T> overlap_;
  int64_t computed_end_;  // The levels have added all output before this frame.
};

}  // namespace faltung::dsp
