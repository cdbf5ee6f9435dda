#include "server/dsp/kernels/band_kernels.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/band_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// In each run of 2 * kHalf lanes, exchanges the upper half of `a` with the lower half of `b`. Not
// every instruction set has each of these operations, so they are found through their arguments.
template <typename T, int64_t kHalf>
HWY_INLINE void SwapHalves(Vector<T>& a, Vector<T>& b) {
  const Tag<T> d;
  const Vector<T> old_a = a;
  if constexpr (2 * kHalf == kLanes<T>) {
    a = ConcatLowerLower(d, b, old_a);
    b = ConcatUpperUpper(d, b, old_a);
  } else if constexpr (kHalf * sizeof(T) == 16) {
    a = OddEvenBlocks(SwapAdjacentBlocks(b), old_a);
    b = OddEvenBlocks(b, SwapAdjacentBlocks(old_a));
  } else if constexpr (kHalf * sizeof(T) == 8) {
    const hn::Repartition<double, Tag<T>> wide;
    a = BitCast(d, InterleaveLower(wide, BitCast(wide, old_a), BitCast(wide, b)));
    b = BitCast(d, InterleaveUpper(wide, BitCast(wide, old_a), BitCast(wide, b)));
  } else {
    a = OddEven(DupEven(b), old_a);
    b = OddEven(b, DupOdd(old_a));
  }
}

// Forward is a decimation in frequency: each pass turns runs of n values into 2 or 4 shorter runs.
// The first pass also applies the weights. The last pass starts from runs of four vectors, and goes
// on within the vectors. Inverse takes the same steps backwards.
template <typename T>
class Band final : public BandKernels<T> {
 public:
  Band() {
    for (int64_t n = 2; n <= kMaxBandSize; n *= 2) {
      for (int64_t j = 0; j < std::max(kN, n / 2); ++j) {
        for (int64_t k = 0; k < 3; ++k) {
          const auto turns = static_cast<double>(j % (n / 2) * (k + 1)) / static_cast<double>(n);
          T* const real = &twiddles_[TwiddleIndex(n, j / kN * kN) + 2 * kN * k + j % kN];
          real[0] = static_cast<T>(std::cos(2 * std::numbers::pi * turns));
          real[kN] = static_cast<T>(std::sin(2 * std::numbers::pi * turns));
        }
      }
    }
  }

  void Forward(T* row, const T* weights, int64_t size) const override {
    ForwardFrom(size, row, [=](int64_t i) HWY_ATTR {
      return C::Load(row + i, size) * C::Load(weights + i, size);
    });
  }

  void ForwardReal(std::span<const T> samples, const T* weights, int64_t size,
                   T* bins) const override {
    ForwardFrom(size, bins, [=](int64_t i) HWY_ATTR {
      PrefetchLines<2 * kN>(bins + 2 * i);
      const Tag<T> d;
      const int64_t left = std::ssize(samples) - i;
      Vector<T> x = left > 0 ? hn::LoadU(d, &samples[i]) : hn::Zero(d);
      if (left > 0 && left < kN) x = hn::IfThenElseZero(hn::FirstN(d, left), x);
      C weight = C::Load(weights + i, size);
      return C{x * weight.re, x * weight.im};
    });
  }

  void Inverse(T* bins, const T* weights, int64_t size, T* row) const override {
    Pass<4, kBackward, /*kIsInnermost=*/true>(size, 4 * kN, From(bins), To(bins));
    for (int64_t n = 16 * kN; n < size; n *= 4) Pass<4, kBackward>(size, n, From(bins), To(bins));
    OuterPass<kBackward>(size, From(bins), [=](int64_t i, C x) HWY_ATTR {
      x.TimesConjugate(C::Load(weights + i, size)).Store(row + i, size);
    });
  }

 private:
  using C = Complex<T>;

  static constexpr int64_t kN = kLanes<T>;
  enum Direction { kForward, kBackward };

  static auto From(const T* bins) {
    return [=](int64_t i) HWY_ATTR { return C::Load(bins + 2 * i); };
  }
  static auto To(T* bins) {
    return [=](int64_t i, C x) HWY_ATTR { x.Store(bins + 2 * i); };
  }

  // The twiddles for value j of a run of n are exp(2 pi i j k / n), with k from 1 to 3.
  static constexpr int64_t TwiddleIndex(int64_t n, int64_t j) {
    return 6 * (kN * std::countr_zero(static_cast<uint64_t>(n)) + n / 2 / kN * kN + j);
  }
  HWY_INLINE std::array<C, 3> Twiddles(int64_t n, int64_t j) const {
    const T* const first = &twiddles_[TwiddleIndex(n, 0)] + 6 * j;
    const auto at = [=](int k) HWY_ATTR { return hn::Load(Tag<T>(), first + k * kN); };
    return {C{at(0), at(1)}, C{at(2), at(3)}, C{at(4), at(5)}};
  }

  template <typename Load>
  HWY_INLINE void ForwardFrom(int64_t size, T* bins, Load load) const {
    BandBins<T> values;
    T* const work = values.data();
    OuterPass<kForward>(size, load, To(work));
    for (int64_t n = size / OuterRadix(size); n > 4 * kN; n /= 4) {
      Pass<4, kForward>(size, n, From(work), To(work));
    }
    Pass<4, kForward, /*kIsInnermost=*/true>(size, 4 * kN, From(work), To(bins));
  }

  // The radix of the pass over the whole band. That pass leaves runs of 4, 16, 64... vectors.
  static int OuterRadix(int64_t size) {
    const int octaves = std::countr_zero(static_cast<uint64_t>(size / kN));
    if (octaves == 2) return 1;
    return octaves % 2 == 1 ? 2 : 4;
  }

  template <Direction kDirection, typename Load, typename Store>
  HWY_INLINE void OuterPass(int64_t size, Load load, Store store) const {
    const int radix = OuterRadix(size);
    if (radix == 1) return Pass<1, kDirection>(size, size, load, store);
    if (radix == 2) return Pass<2, kDirection>(size, size, load, store);
    Pass<4, kDirection>(size, size, load, store);
  }

  // Works on each run of n values. The innermost pass goes on within the vectors.
  template <int kRadix, Direction kDirection, bool kIsInnermost = false, typename Load,
            typename Store>
  HWY_INLINE void Pass(int64_t size, int64_t n, Load load, Store store) const {
    const int64_t part = n / kRadix;
    for (int64_t run = 0; run < size; run += n) {
      for (int64_t j = 0; j < part; j += kN) {
        std::array<C, kRadix> x;
#pragma GCC unroll 4
        for (int k = 0; k < kRadix; ++k) x[k] = load(run + j + k * part);
        if constexpr (kDirection == kForward) MixAndUntwiddle(Twiddles(n, j), x);
        if constexpr (kIsInnermost) WithinVectors<kN / 2, kDirection>(x);
        if constexpr (kDirection == kBackward) TwiddleAndMix(Twiddles(n, j), x);
#pragma GCC unroll 4
        for (int k = 0; k < kRadix; ++k) store(run + j + k * part, x[k]);
      }
    }
  }

  // The passes of radix 2 for the runs of 2 * kHalf lanes, and for all shorter runs.
  template <int64_t kHalf, Direction kDirection>
  HWY_INLINE void WithinVectors(std::array<C, 4>& x) const {
    if constexpr (kHalf > 0) {
      C w = Twiddles(2 * kHalf, 0)[0];
      if constexpr (kDirection == kBackward) {
        WithinVectors<kHalf / 2, kBackward>(x);
        if constexpr (kHalf > 1) x = {x[0], x[1] * w, x[2], x[3] * w};
        x = {x[0] + x[1], x[0] - x[1], x[2] + x[3], x[2] - x[3]};
      }
      SwapHalves<T, kHalf>(x[0].re, x[1].re);
      SwapHalves<T, kHalf>(x[0].im, x[1].im);
      SwapHalves<T, kHalf>(x[2].re, x[3].re);
      SwapHalves<T, kHalf>(x[2].im, x[3].im);
      if constexpr (kDirection == kForward) {
        x = {x[0] + x[1], x[0] - x[1], x[2] + x[3], x[2] - x[3]};
        if constexpr (kHalf > 1) x = {x[0], x[1].TimesConjugate(w), x[2], x[3].TimesConjugate(w)};
        WithinVectors<kHalf / 2, kForward>(x);
      }
    }
  }

  // TwiddleIndex says where each is.
  alignas(kAlignment) std::array<T, 6 * (16 * kN + kMaxBandSize)> twiddles_{};
};

FALTUNG_DEFINE_KERNELS(Band)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Band)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
