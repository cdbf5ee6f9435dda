// A filter's polyphase branches, laid out so that each output of a rate change is one dot product.
// Immutable, so all streams and threads can share them.

#pragma once

#include <cstdint>
#include <vector>

#include "server/dsp/kernels/branch_kernels.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/rates/rate_change.h"
#include "server/dsp/signal/history.h"
#include "server/dsp/signal/routing.h"
#include "server/dsp/signal/taps.h"

namespace faltung::dsp {

// Which of a filter's taps go into its branches.
struct BranchCut {
  RateChange rate;
  // Whether to take only the taps that the phase matrix leaves out; see phase_matrix.h.
  bool is_head = false;

  // The length of the branch for an output of the first period. The last output's is the longest.
  int64_t Length(int64_t output, int64_t tap_count) const {
    return is_head ? rate.NewestInput(output) - rate.NewestInput(0) : rate.BranchLength(tap_count);
  }
  int64_t MaxLength(int64_t tap_count) const {
    return Length(rate.period_outputs() - 1, tap_count);
  }
};

// By the cost model: nanoseconds for one output of one path.
double BranchCost(int64_t length);

template <typename T>
class Branches {
 public:
  Branches(const Taps& taps, const BranchCut& cut);

  static int64_t BytesFor(const Taps& taps, const BranchCut& cut);
  int64_t bytes() const { return bytes_; }

  // How many frames of input one output reads.
  int64_t reach() const { return row_size_; }
  // By the cost model: nanoseconds for one frame of output.
  double EstimateCost(const Routing& routing) const;

  // Adds the outputs from `first_output` on to `out`. The history must hold all input that they
  // read, and `scratch` must have room for one channel of that input.
  void AddTo(const Planar<T>& out, int64_t first_output, const History<T>& history,
             const Routing& routing, T* scratch) const;

 private:
  RateChange rate_;
  int64_t period_inputs_;
  int64_t period_outputs_;
  int64_t length_;
  int64_t row_size_;
  std::vector<BranchStep> steps_;
  std::vector<Buffer<T>> channels_;  // Each channel's rows, or none if its taps are all zero.
  int64_t bytes_;
};

}  // namespace faltung::dsp
