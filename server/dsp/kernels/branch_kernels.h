// The vector loop of a rate change with short branches. Stateless, so any thread may call it.

#pragma once

#include <cstdint>

namespace faltung::dsp {

// The most outputs that are made together.
inline constexpr int64_t kMaxBranchGroup = 16;

// For one output: its newest input, and where its row starts.
struct BranchStep {
  int64_t input;
  int64_t row;
};

// One channel of a filter's branches. Each has an aligned row, which ends with the branch's taps in
// reverse order, and has zeros before them.
template <typename T>
struct BranchTable {
  const T* rows;
  int64_t row_size;
  int64_t length;           // Of the longest branch.
  const BranchStep* steps;  // For the outputs of the first period, and kMaxBranchGroup more.
  int64_t period_inputs;
  int64_t period_outputs;
};

template <typename T>
class BranchKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const BranchKernels& Best();

  // Adds `count` outputs to `out`, starting with output number `first` of a period. That first
  // output is the dot product of its row with the first `row_size` values of `in`.
  virtual void AddBranches(const BranchTable<T>& table, const T* in, int64_t first, int64_t count,
                           T* out) const = 0;

 protected:
  ~BranchKernels() = default;
};

}  // namespace faltung::dsp
