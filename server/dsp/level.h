// Overlap-add for one run of equal partitions, a part of a Convolver. One thread at a time.
//
// Each block of each input is transformed once, into a delay line of spectra. Each output sums the
// products of the delay lines and the partitions on its paths, and is transformed back once.
//
// The work on a block is a series of steps: split each strip, filter each band, merge each strip.
// They fall due evenly between the block's last frame and the first output frame that needs it.

#ifndef FALTUNG_SERVER_DSP_LEVEL_H_
#define FALTUNG_SERVER_DSP_LEVEL_H_

#include <cstdint>
#include <vector>

#include "server/dsp/block_transform.h"
#include "server/dsp/buffer.h"
#include "server/dsp/history.h"
#include "server/dsp/overlap.h"
#include "server/dsp/routing.h"
#include "server/dsp/spectra.h"

namespace faltung::dsp {

template <typename T>
class Level {
 public:
  // Runs level `index` of `spectra`, which must outlive it. The first block starts at frame
  // `first_block`, and input before `first_input_frame` counts as silence.
  Level(const Spectra<T>& spectra, size_t index, const Routing& routing, int64_t first_block,
        int64_t first_input_frame);

  // The most memory that one takes.
  static int64_t BytesFor(const LevelPlan& plan, const Routing& routing);

  // Whether the taps on all its paths are zero.
  bool is_silent() const { return outputs_.empty(); }

  // Takes the steps that are due, but only those for about `frame_budget` frames of input. Returns
  // whether that was all of them.
  bool Advance(const History<T>& history, Overlap<T>& overlap, int64_t frame_budget);

  // For a level at offset 0, after Advance: adds the output for the frames of an unfinished block.
  void AnswerUnfinishedBlock(const History<T>& history, Overlap<T>& overlap);

 private:
  struct Input {
    int channel;
    Buffer<T> delay_line;
  };
  struct Output {
    int channel;
    std::vector<Product<T>> products;
  };

  int64_t StepsDue(int64_t input_end) const;
  // Output from frame `output_end` on is left out.
  void Step(int64_t step, const History<T>& history, Overlap<T>& overlap, int64_t output_end);
  void SplitStrip(int64_t strip, const History<T>& history);
  void FilterBand(int64_t band, bool wants_output);
  void MergeStrip(int64_t strip, Overlap<T>& overlap, int64_t output_end);

  // The nth input and the nth output share their rows: a band is read before it is written.
  Rows<T> rows(size_t n) { return transform_->RowsIn(work_[n].data()); }

  LevelPlan plan_;
  const BlockTransform<T>* transform_;
  int64_t first_input_frame_;
  int64_t step_count_;
  std::vector<Input> inputs_;
  std::vector<Output> outputs_;
  std::vector<Buffer<T>> work_;

  int64_t block_start_;  // Of the block in work, or else the next.
  int64_t steps_done_ = 0;
  int64_t slot_ = 0;  // That block's place in the delay lines. Older ones follow it.
};

}  // namespace faltung::dsp

#endif  // FALTUNG_SERVER_DSP_LEVEL_H_
