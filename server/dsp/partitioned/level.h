// Overlap-add for one run of equal partitions, a part of a Convolver. One thread at a time.
//
// Each block of each input is transformed once, into a DelayLine. Each output sums the products of
// the delay line and the partitions on its paths, and is transformed back once.
//
// Reading the delay line is what costs most, because it has left the cache by the next block. But
// the inputs of the older partitions are known for the next blocks too. So one pass over the delay
// line makes the sums of several blocks, and the later ones add only their newest partitions. The
// bands take turns with their passes, so that all blocks cost the same.
//
// The work on a block is a series of steps: those of the delay line, and then for each output its
// bands and its strips. They fall due evenly between the block's last frame and the first output
// frame that needs it.

#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/block_transform.h"
#include "server/dsp/partitioned/delay_line.h"
#include "server/dsp/partitioned/spectra.h"
#include "server/dsp/signal/history.h"
#include "server/dsp/signal/overlap.h"
#include "server/dsp/signal/routing.h"

namespace faltung::dsp {

// The paths on which a level has taps that are not zero, and their channels in rising order.
struct LevelPaths {
  template <typename T>
  LevelPaths(const LevelPlan& plan, const Partitions<T>& partitions, const Routing& routing);

  std::vector<Path> paths;
  std::vector<int> inputs;
  std::vector<int> outputs;
};

template <typename T>
class Level {
 public:
  // `partitions` must outlive it. It starts with block `first_block` of the delay line. Levels that
  // differ in `phase` make their passes in different blocks.
  Level(const LevelPlan& plan, const Partitions<T>& partitions, const LevelPaths& paths,
        std::shared_ptr<DelayLine<T>> delay_line, int64_t first_block, int64_t phase);

  // The most memory that one takes, beside its delay line.
  static int64_t BytesFor(const LevelPlan& plan, const LevelPaths& paths);

  // With its delay line, unless that is shared.
  int64_t own_bytes() const {
    return later_sums_.bytes() + rows_.bytes() +
           (delay_line_.use_count() == 1 ? delay_line_->bytes() : 0);
  }
  const LevelPlan& plan() const { return plan_; }
  const std::shared_ptr<DelayLine<T>>& delay_line() const { return delay_line_; }

  // Takes the steps that are due, but at most the work for about `frame_budget` frames of input.
  // Returns whether no due step is left.
  bool Advance(const History<T>& history, Overlap<T>& overlap, int64_t frame_budget);

  // For a level at offset 0, after Advance: adds the output for the frames of an unfinished block.
  void AnswerUnfinishedBlock(const History<T>& history, Overlap<T>& overlap);

  // For a level at offset 0 that has too few partitions to prefetch as it goes: starts to load all
  // that the next block will need.
  void PrefetchShort(Overlap<T>& overlap) const;

  // By the cost model: nanoseconds for a block, for a frame, and for catching up with the input
  // before `frame`.
  double EstimateBlock() const;
  double EstimateCost(Chunking chunking) const;
  double EstimateCatchUp(int64_t frame) const;

 private:
  struct Output {
    int channel;
    std::vector<Product<T>> products;
  };

  int64_t block_start() const { return delay_line_->origin() + block_ * plan_.block; }
  // Whether it has enough partitions to gain from sums made ahead, and from prefetching.
  bool is_long() const { return sums_per_pass_ > 1; }
  // A filter that enters mid-stream needs two blocks at once, and part of a third if the level is
  // spread. The first pass makes only those blocks' sums, because another switch may follow.
  int entry_blocks() const { return plan_.is_spread() ? 3 : 2; }
  int64_t BlocksSincePass(int64_t output, int64_t band) const;
  T* later_sums(int64_t output) {
    return later_sums_.data() + output * (sums_per_pass_ - 1) * transform_->spectrum_size();
  }

  int64_t StepsDue(int64_t input_end) const;
  double OutputCost() const;
  // Output from frame `output_end` on is left out. Only a finished block makes sums for later ones.
  void OutputSteps(int64_t first_step, int64_t end_step, Overlap<T>& overlap, int64_t output_end,
                   bool is_finished);
  void Sum(int64_t output, int64_t band, int64_t slot, bool is_finished, BandBins<T>& bins);
  // Prefetches what the step after this band's FFT needs. The FFT works within the cache, so that
  // memory can load meanwhile.
  void PrefetchAfter(int64_t output, int64_t band, int64_t slot, Overlap<T>& overlap,
                     int64_t output_end);
  void PrefetchSum(int64_t output, int64_t band, int64_t slot);
  void MergeStrip(int channel, Rows<T> rows, int64_t strip, Overlap<T>& overlap,
                  int64_t output_end);

  LevelPlan plan_;
  const BlockTransform<T>* transform_;
  std::shared_ptr<DelayLine<T>> delay_line_;
  std::vector<Output> outputs_;
  int64_t product_count_ = 0;  // In partitions, over all paths.
  int64_t path_count_;
  int64_t step_count_;
  int sums_per_pass_;
  int64_t phase_;
  Buffer<T> later_sums_;  // For each output, the partial sums of the blocks after the last pass.
  Buffer<T> rows_;  // The rows of the output that is being computed, unless they are on the stack.

  int64_t block_;  // The block that is being computed, or else the next block.
  int64_t steps_done_ = 0;
  int64_t first_summed_block_;  // All bands make a pass in this block, because none has before.
};

}  // namespace faltung::dsp
