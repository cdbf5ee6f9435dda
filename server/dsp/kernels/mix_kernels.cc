#include "server/dsp/kernels/mix_kernels.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/mix_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

template <typename T>
class Mix final : public MixKernels<T> {
 public:
  // Terms go two at a time, which halves the passes over the sums, and still fits the registers.
  void AddTerms(std::span<const MixTerm<T>> terms, const MixRange& range, T* sums) const override {
    size_t i = 0;
    for (; i + 2 <= terms.size(); i += 2) {
      Add<2>(&terms[i], &terms[std::min(i + 2, terms.size() - 2)], range, sums);
    }
    if (i < terms.size()) Add<1>(&terms[i], &terms[i], range, sums);
  }

 private:
  using C = Complex<T>;
  static constexpr int64_t kWidth = 2 * kLanes<T>;

  static HWY_INLINE C Response(const MixTerm<T>& term, int64_t at) {
    C sum = C::Of({});
#pragma GCC unroll 3
    for (int corner = 0; corner < 3; ++corner) {
      const Tag<T> d;
      const T* const bins = term.responses[corner] + at;
      const Vector<T> weight = hn::Set(d, term.weights[corner]);
      sum = {hn::MulAdd(weight, hn::Load(d, bins), sum.re),
             hn::MulAdd(weight, hn::Load(d, bins + kLanes<T>), sum.im)};
    }
    return sum;
  }

  // The responses lie anywhere in a table that is larger than the cache, so those of the `next`
  // terms are fetched meanwhile.
  template <int kTerms>
  static HWY_INLINE void Add(const MixTerm<T>* terms, const MixTerm<T>* next, const MixRange range,
                             T* HWY_RESTRICT sums) {
    for (int64_t column = 0; column < range.size; column += kWidth) {
      const int64_t at = range.offset + column;
      std::array<C, kTerms> left;
      std::array<C, kTerms> right;
#pragma GCC unroll 2
      for (int t = 0; t < kTerms; ++t) {
        left[t] = Response(terms[t], at);
        right[t] = Response(terms[t], at + range.stride);
#pragma GCC unroll 3
        for (const T* response : next[t].responses) {
          PrefetchLines<kWidth>(response + at);
          PrefetchLines<kWidth>(response + at + range.stride);
        }
      }
      for (int64_t block = 0; block < range.block_count; ++block) {
        T* const sum = sums + 2 * block * range.size + column;
        C left_sum = C::Load(sum);
        C right_sum = C::Load(sum + range.size);
#pragma GCC unroll 2
        for (int t = 0; t < kTerms; ++t) {
          C x = C::Load(terms[t].input + (range.first_block + block) * range.stride + at);
          left_sum.AddProduct(x, left[t]);
          right_sum.AddProduct(x, right[t]);
        }
        left_sum.Store(sum);
        right_sum.Store(sum + range.size);
      }
    }
  }
};

FALTUNG_DEFINE_KERNELS(Mix)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Mix)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
