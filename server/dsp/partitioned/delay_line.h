// The spectra of a stream's latest blocks of input, for one level. They do not depend on the
// filter, so the two filters of a switch share them. One thread at a time.
//
// The work on a block is a series of steps, channel by channel: split each strip, then transform
// each band. Both happen in the block's slot, so its spectrum is written as one run of memory.

#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/block_transform.h"
#include "server/dsp/partitioned/plan.h"
#include "server/dsp/signal/history.h"

namespace faltung::dsp {

template <typename T>
class DelayLine {
 public:
  // For these channels of the history, in rising order. Block 0 starts at frame `origin`, and input
  // before `first_input_frame` counts as silence.
  DelayLine(const LevelPlan& plan, std::vector<int> channels, int64_t origin,
            int64_t first_input_frame);

  static int64_t BytesFor(const LevelPlan& plan, int64_t channel_count);

  // Whether it has the blocks and the slots that `plan` calls for, and all these channels.
  bool Serves(const LevelPlan& plan, std::span<const int> channels) const;

  int64_t bytes() const { return slots_.bytes(); }
  int64_t origin() const { return origin_; }
  int64_t first_input_frame() const { return first_input_frame_; }
  int64_t channel_count() const { return std::ssize(channels_); }
  int64_t step_count() const { return step_count_; }
  // The block that is being transformed, or else the next block.
  int64_t block() const { return block_; }

  // A channel's first slot. The others follow, BlockTransform::spectrum_size() apart.
  const T* slots(int channel) const { return slots_.data() + IndexOf(channel) * channel_size_; }
  int64_t slot_count() const { return slot_count_; }
  int64_t SlotOf(int64_t block) const { return block % slot_count_; }

  void Prefetch() const { dsp::Prefetch(slots_.data(), slots_.size()); }

  // Takes those of a block's first `step_count` steps that have not been taken yet. Earlier blocks
  // that nobody has asked for are skipped.
  void Transform(const History<T>& history, int64_t block, int64_t step_count);

  // Transforms a block whose input is incomplete. Its slot is overwritten when more input has come.
  void TransformUnfinished(const History<T>& history, int64_t block);

 private:
  int64_t IndexOf(int channel) const;
  void Steps(const History<T>& history, int64_t block, int64_t first_step, int64_t end_step);

  const BlockTransform<T>& transform_;
  int64_t block_size_;
  int64_t slot_count_;
  int64_t channel_size_;
  std::vector<int> channels_;
  int64_t step_count_;
  int64_t origin_;
  int64_t first_input_frame_;
  Buffer<T> slots_;

  int64_t block_ = 0;
  int64_t steps_done_ = 0;
  int64_t unfinished_end_ = -1;  // The history's end at the last TransformUnfinished.
};

}  // namespace faltung::dsp
