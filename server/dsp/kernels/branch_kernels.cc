#include "server/dsp/kernels/branch_kernels.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/branch_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/vector_loops-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// Makes a vector of outputs, each the dot product over a segment of its row. Adding up the lanes of
// one product would cost as much as a short branch does, so the products share that work: each fold
// packs two vectors into one, and leaves every output half as many lanes.
template <typename T, bool kHasOneRow, bool kIsWhole>
struct DotProducts {
  // So many sums run side by side, which hides the latency of each.
  static constexpr int kSideBySide = std::min<int>(4, kLanes<T>);
  // Shuffles are cheapest within a block of 128 bits.
  static constexpr int kBlockLanes = 16 / sizeof(T);

  // For kCount outputs from `first` on. Output k is the sum of the lanes k, k + kCount and so on.
  template <int kCount = kLanes<T>>
  HWY_INLINE Vector<T> Sums(int64_t begin, int64_t end, int64_t first = 0) const {
    const Tag<T> d;
    if (!kIsWhole && first >= count) return hn::Zero(d);
    if constexpr (kCount > kSideBySide) {
      return Fold<kCount>(Sums<kCount / 2>(begin, end, first),
                          Sums<kCount / 2>(begin, end, first + kCount / 2));
    } else {
      std::array<const T*, kCount> x;
      std::array<const T*, kCount> h;
      std::array<Vector<T>, kCount> sums;
#pragma GCC unroll 4
      for (int k = 0; k < kCount; ++k) {
        // An output that is not wanted may lack its input, so it repeats the last that is.
        const BranchStep& step = steps[kIsWhole ? first + k : std::min(first + k, count - 1)];
        x[k] = in + (step.input + input_offset);
        h[k] = kHasOneRow ? rows : rows + step.row;
        sums[k] = hn::Load(d, h[k] + begin) * hn::LoadU(d, x[k] + begin);
      }
      for (int64_t i = begin + kLanes<T>; i < end; i += kLanes<T>) {
#pragma GCC unroll 4
        for (int k = 0; k < kCount; ++k) {
          sums[k] = hn::MulAdd(hn::Load(d, h[k] + i), hn::LoadU(d, x[k] + i), sums[k]);
        }
      }
      if constexpr (kCount == 4 && kBlockLanes == 4) {
        return Fold<2>(Fold<2>(sums[0], sums[2]), Fold<2>(sums[1], sums[3]));
      } else if constexpr (kCount == 4) {
        return Fold<4>(Fold<2>(sums[0], sums[1]), Fold<2>(sums[2], sums[3]));
      } else if constexpr (kCount == 2) {
        return Fold<2>(sums[0], sums[1]);
      } else {
        return sums[0];
      }
    }
  }

  // Gives runs of kCount lanes, whose first half is from `low` and whose second is from `high`.
  template <int kCount>
  static HWY_INLINE Vector<T> Fold(Vector<T> low, Vector<T> high) {
#if HWY_TARGET == HWY_SCALAR
    return low + high;
#else
    const Tag<T> d;
    if constexpr (kCount == 2) {
      return hn::InterleaveLower(d, low, high) + hn::InterleaveUpper(d, low, high);
    } else if constexpr (kCount == 2 * kBlockLanes) {
      return hn::OddEvenBlocks(high, low) + hn::SwapAdjacentBlocks(hn::OddEvenBlocks(low, high));
    } else {
      static_assert(kCount == kLanes<T>);
      return hn::ConcatLowerLower(d, high, low) + hn::ConcatUpperUpper(d, high, low);
    }
#endif
  }

  const T* rows;
  const T* in;
  const BranchStep* steps;
  int64_t input_offset;
  int64_t count;
};

template <typename T>
class Branch final : public BranchKernels<T> {
 public:
  void AddBranches(const BranchTable<T>& table, const T* in, int64_t first, int64_t count,
                   T* out) const override {
    if (table.period_outputs == 1) {
      Add<true>(table, in, first, count, out);
    } else {
      Add<false>(table, in, first, count, out);
    }
  }

 private:
  static constexpr int64_t kN = kLanes<T>;
  static_assert(kN <= kMaxBranchGroup);

  template <bool kHasOneRow>
  static HWY_INLINE void Add(const BranchTable<T> table, const T* in, int64_t branch, int64_t count,
                             T* out) {
    const Tag<T> d;
    const int64_t begin = (table.row_size - table.length) / kN * kN;
    const int64_t inputs_per_group = kN / table.period_outputs * table.period_inputs;
    const int64_t branches_per_group = kN % table.period_outputs;
    int64_t input_offset = -table.steps[branch].input;
    for (; count >= kN; count -= kN, out += kN) {
      const DotProducts<T, kHasOneRow, true> products = {table.rows, in, table.steps + branch,
                                                         input_offset, kN};
      hn::StoreU(hn::LoadU(d, out) + SumSegments(products, begin, table.row_size), d, out);
      input_offset += inputs_per_group;
      branch += branches_per_group;
      if (branch >= table.period_outputs) {
        branch -= table.period_outputs;
        input_offset += table.period_inputs;
      }
    }
    if (count == 0) return;
    const DotProducts<T, kHasOneRow, false> products = {table.rows, in, table.steps + branch,
                                                        input_offset, count};
    std::array<T, kN> lanes;
    hn::StoreU(SumSegments(products, begin, table.row_size), d, lanes.data());
    for (int64_t i = 0; i < count; ++i) out[i] += lanes[i];
  }

  // Rounding errors grow with the length of a sum. So a long branch is summed in segments, and the
  // segments with Kahan's compensation.
  template <typename Products>
  static HWY_INLINE Vector<T> SumSegments(const Products& products, int64_t begin, int64_t end) {
    constexpr int64_t kSegment = 64 * kN;
    if (end - begin <= kSegment) return products.Sums(begin, end);
    Vector<T> sum = hn::Zero(Tag<T>());
    Vector<T> excess = sum;
    for (; begin < end; begin += kSegment) {
      const Vector<T> part = products.Sums(begin, std::min(end, begin + kSegment)) - excess;
      const Vector<T> next = sum + part;
      excess = (next - sum) - part;
      sum = next;
    }
    return sum;
  }
};

FALTUNG_DEFINE_KERNELS(Branch)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Branch)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
