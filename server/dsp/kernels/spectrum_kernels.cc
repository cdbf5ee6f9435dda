#include "server/dsp/kernels/spectrum_kernels.h"

#include <algorithm>
#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/spectrum_kernels.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/vector_loops-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// A vector of complex values.
template <typename D>
struct Complex {
  using T = hn::TFromD<D>;

  static HWY_INLINE Complex Of(std::complex<T> value) {
    return {hn::Set(D(), value.real()), hn::Set(D(), value.imag())};
  }
  static HWY_INLINE Complex Load(const T* real, int64_t imag_offset) {
    return {hn::Load(D(), real), hn::Load(D(), real + imag_offset)};
  }
  static HWY_INLINE Complex LoadPairs(const T* pairs) {
    Complex value;
    hn::LoadInterleaved2(D(), pairs, value.re, value.im);
    return value;
  }
  HWY_INLINE void Store(T* real, int64_t imag_offset) const {
    hn::Store(re, D(), real);
    hn::Store(im, D(), real + imag_offset);
  }
  HWY_INLINE void StorePairs(T* pairs) const { hn::StoreInterleaved2(re, im, D(), pairs); }

  HWY_INLINE Complex Swapped() const { return {im, re}; }
  HWY_INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  HWY_INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  HWY_INLINE Complex PlusITimes(Complex b) const { return {re - b.im, im + b.re}; }
  HWY_INLINE Complex MinusITimes(Complex b) const { return {re + b.im, im - b.re}; }
  HWY_INLINE Complex operator*(Complex b) const {
    return {hn::NegMulAdd(im, b.im, re * b.re), hn::MulAdd(re, b.im, im * b.re)};
  }
  HWY_INLINE Complex TimesConjugate(Complex b) const {
    return {hn::MulAdd(im, b.im, re * b.re), hn::NegMulAdd(re, b.im, im * b.re)};
  }
  HWY_INLINE Complex PlusProduct(Complex a, Complex b) const {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, im))};
  }

  hn::Vec<D> re;
  hn::Vec<D> im;
};

// A vector of sums of products x h, all as pairs.
#if HWY_TARGET == HWY_SCALAR
template <typename T>
struct PairSum {
  static constexpr int64_t kValues = 2;
  using Pairs = std::array<T, 2>;
  using Factor = Pairs;

  static Pairs Load(const T* pairs) { return {pairs[0], pairs[1]}; }
  static Factor LoadFactor(const T* pairs) { return Load(pairs); }
  static PairSum Zero() { return {}; }
  void Add(Factor x, Pairs h) {
    sum += std::complex(x[0] * h[0] - x[1] * h[1], x[0] * h[1] + x[1] * h[0]);
  }
  void StoreSwapped(const T* start, T* pairs) const {
    pairs[0] = sum.imag() + (start != nullptr ? start[0] : 0);
    pairs[1] = sum.real() + (start != nullptr ? start[1] : 0);
  }

  std::complex<T> sum;
};
#else
template <typename T>
struct PairSum {
  static constexpr int64_t kValues = kLanes<T>;
  using Pairs = Vector<T>;
  // With x both ways round, h needs no shuffling, and the sum none until its end.
  struct Factor {
    Pairs straight;
    Pairs swapped;
  };

  static HWY_INLINE Pairs Load(const T* pairs) {
    Pairs value = hn::Load(Tag<T>(), pairs);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    asm("" : "+v"(value.raw));  // It is used twice, and GCC would rather load it twice.
#endif
    return value;
  }
  static HWY_INLINE Factor LoadFactor(const T* pairs) {
    const Pairs x = Load(pairs);
    return {x, hn::Reverse2(Tag<T>(), x)};
  }
  static HWY_INLINE PairSum Zero() { return {hn::Zero(Tag<T>()), hn::Zero(Tag<T>())}; }
  HWY_INLINE void Add(const Factor& x, Pairs h) {
    like = hn::MulAdd(x.straight, h, like);
    unlike = hn::MulAdd(x.swapped, h, unlike);
  }
  HWY_INLINE void StoreSwapped(const T* start, T* pairs) const {
    const Tag<T> d;
    const Pairs signs = hn::OddEven(hn::Set(d, T{-1}), hn::Set(d, T{1}));
    const Pairs sum =
        hn::MulAdd(hn::OddEven(like, unlike), signs, hn::Reverse2(d, hn::OddEven(unlike, like)));
    hn::Store(start != nullptr ? sum + hn::Load(d, start) : sum, d, pairs);
  }

  Pairs like;    // Of re re and im im, whose difference is the real part.
  Pairs unlike;  // Of im re and re im, whose sum is the imaginary part.
};
#endif

enum class Pass { kSplitReal, kSplit, kMerge };

template <Pass kPass, typename C>
HWY_INLINE void Transform(const std::array<C, 3>& w, std::array<C, 2>& x) {
  if constexpr (kPass == Pass::kMerge) {
    x = {x[0] + x[1], (x[0] - x[1]).TimesConjugate(w[0])};
  } else {
    const C turned = x[1] * w[0];
    x = {x[0] + turned, x[0] - turned};
  }
}

template <Pass kPass, typename C>
HWY_INLINE void Transform(const std::array<C, 3>& w, std::array<C, 4>& x) {
  if constexpr (kPass != Pass::kMerge) x = {x[0], x[1] * w[0], x[2] * w[1], x[3] * w[2]};
  const C even_sum = x[0] + x[2];
  const C even_difference = x[0] - x[2];
  const C odd_sum = x[1] + x[3];
  const C odd_difference = x[1] - x[3];
  if constexpr (kPass == Pass::kMerge) {
    x = {even_sum + odd_sum, even_difference.MinusITimes(odd_difference).TimesConjugate(w[0]),
         (even_sum - odd_sum).TimesConjugate(w[1]),
         even_difference.PlusITimes(odd_difference).TimesConjugate(w[2])};
  } else {
    x = {even_sum + odd_sum, even_difference.PlusITimes(odd_difference), even_sum - odd_sum,
         even_difference.MinusITimes(odd_difference)};
  }
}

template <typename T>
class Spectrum final : public SpectrumKernels<T> {
 public:
  void Split(std::span<const Butterfly<T>> butterflies, Rows<T> rows,
             int64_t width) const override {
    if (butterflies.empty()) return;
    Apply<Pass::kSplitReal>(butterflies.front(), rows, width);
    for (const auto& butterfly : butterflies.subspan(1))
      Apply<Pass::kSplit>(butterfly, rows, width);
  }

  void Merge(std::span<const Butterfly<T>> butterflies, Rows<T> rows,
             int64_t width) const override {
    for (size_t i = butterflies.size(); i-- > 0;) Apply<Pass::kMerge>(butterflies[i], rows, width);
  }

  void Weight(const T* real, const T* imag, const T* weights, int64_t count,
              T* pairs) const override {
    for (int64_t i = 0; i < count; i += kN) {
      (C::Load(real + i, imag - real) * C::Load(weights + i, count)).StorePairs(pairs + 2 * i);
    }
  }

  void WeightReal(std::span<const T> samples, const T* weights, int64_t count, T* pairs,
                  const T* next) const override {
    const int64_t size = std::ssize(samples);
    const auto weight = [&](int64_t i, hn::Vec<D> x) HWY_ATTR {
      const C w = C::Load(weights + i, count);
      C{x * w.re, x * w.im}.StorePairs(pairs + 2 * i);
      PrefetchLines<2 * kN>(next + 2 * i);
    };
    int64_t i = 0;
    for (; i + kN <= size; i += kN) weight(i, hn::LoadU(D(), &samples[i]));
    if (i < size) {
      weight(i, hn::IfThenElseZero(hn::FirstN(D(), size - i), hn::LoadU(D(), &samples[i])));
      i += kN;
    }
    for (; i < count; i += kN) weight(i, hn::Zero(D()));
  }

  void Unweight(const T* pairs, const T* weights, int64_t count, T* real, T* imag) const override {
    for (int64_t i = 0; i < count; i += kN) {
      const C value =
          C::LoadPairs(pairs + 2 * i).Swapped().TimesConjugate(C::Load(weights + i, count));
      value.Store(real + i, imag - real);
    }
  }

  void SumProducts(std::span<const Product<T>> products, const SumRange& range,
                   T* pairs) const override {
    Sum<1, false>(products, range, INT64_MAX, nullptr, pairs, nullptr);
  }

  void SumAhead(std::span<const Product<T>> products, const SumRange& range, int count, T* pairs,
                T* later) const override {
    if (count == 3) {
      Sum<3>(products, range, INT64_MAX, nullptr, pairs, later);
    } else {
      Sum<6>(products, range, INT64_MAX, nullptr, pairs, later);
    }
  }

  void FinishSum(std::span<const Product<T>> products, const SumRange& range,
                 int64_t partition_count, const T* start, T* pairs) const override {
    Sum<1>(products, range, partition_count, start, pairs, nullptr);
  }

  void AddProduct(const T* a, const T* b, int64_t count, T* sum) const override {
    int64_t i = 0;
    for (; i + 2 * kN <= 2 * count; i += 2 * kN) {
      C::LoadPairs(sum + i)
          .PlusProduct(C::LoadPairs(a + i), C::LoadPairs(b + i))
          .StorePairs(sum + i);
    }
    for (; i < 2 * count; i += 2) {
      sum[i] += a[i] * b[i] - a[i + 1] * b[i + 1];
      sum[i + 1] += a[i] * b[i + 1] + a[i + 1] * b[i];
    }
  }

 private:
  using D = Tag<T>;
  using C = Complex<D>;

  static constexpr int64_t kN = kLanes<T>;
  static constexpr int64_t kLine = 64 / sizeof(T);
  // A sum reads more runs of memory side by side than the processor's own prefetching can follow.
  static constexpr int64_t kPrefetchDistance = 256 / sizeof(T);
  static constexpr int kRegisters = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3 ? 16 : 32;

  template <int64_t kValues>
  static HWY_INLINE void PrefetchLines(const T* values) {
    for (int64_t i = 0; i < kValues; i += kLine) hwy::Prefetch(values + i);
  }

  // Makes kSums sums of as many vectors at a time as stay in registers.
  template <int kSums, bool kPrefetch = true>
  static HWY_INLINE void Sum(std::span<const Product<T>> products, const SumRange range,
                             int64_t max_partitions, const T* start, T* pairs, T* later) {
    using S = PairSum<T>;
    constexpr int kVectors = std::min(4U, std::bit_floor(3U * kRegisters / 8 / kSums));
    constexpr int64_t kWidth = kVectors * S::kValues;
    const int64_t ring_size = range.slot_count * range.stride;
    for (int64_t at = 0; at < range.size; at += kWidth) {
      std::array<std::array<S, kVectors>, kSums> sums;
#pragma GCC unroll 12
      for (int i = 0; i < kSums * kVectors; ++i) sums[i / kVectors][i % kVectors] = S::Zero();
      if (start != nullptr) PrefetchLines<kWidth>(start + at + kPrefetchDistance);
      for (int k = 1; k < kSums; ++k) {
        PrefetchLines<kWidth>(later + (k - 1) * range.stride + at + kPrefetchDistance);
      }
      for (const Product<T>& product : products) {
        const T* const ring = product.input + range.offset + at;
        const T* input = ring + range.newest_slot * range.stride;
        const T* filter = product.filter + range.offset + at;
        // Multiplies the next older input with the next `count` partitions.
        const auto add = [&](int64_t count) HWY_ATTR {
          if constexpr (kPrefetch) {
            PrefetchLines<kWidth>(input + kPrefetchDistance);
            PrefetchLines<kWidth>(filter + kPrefetchDistance);
          }
#pragma GCC unroll 4
          for (int v = 0; v < kVectors; ++v) {
            const auto x = S::LoadFactor(input + v * S::kValues);
#pragma GCC unroll 6
            for (int k = 0; k < kSums; ++k) {
              if (k < count) sums[k][v].Add(x, S::Load(filter + k * range.stride + v * S::kValues));
            }
          }
          input = (input == ring ? input + ring_size : input) - range.stride;
          filter += range.stride;
        };
        int64_t left = std::min(max_partitions, product.partition_count);
        for (; left >= kSums; --left) add(kSums);
#pragma GCC unroll 5
        for (int count = kSums - 1; count > 0; --count) {
          if (left >= count) add(count);
        }
      }
#pragma GCC unroll 12
      for (int i = 0; i < kSums * kVectors; ++i) {
        const int k = i / kVectors;
        const int64_t offset = at + i % kVectors * S::kValues;
        sums[k][i % kVectors].StoreSwapped(
            start != nullptr ? start + offset : nullptr,
            (k == 0 ? pairs : later + (k - 1) * range.stride) + offset);
      }
    }
  }

  template <Pass kPass>
  static HWY_INLINE void Apply(const Butterfly<T>& butterfly, Rows<T> rows, int64_t width) {
    if (butterfly.radix == 4) {
      ApplyRadix<kPass, 4>(butterfly, rows, width);
    } else {
      ApplyRadix<kPass, 2>(butterfly, rows, width);
    }
  }

  template <Pass kPass, size_t kRadix>
  static HWY_INLINE void ApplyRadix(const Butterfly<T>& butterfly, Rows<T> rows, int64_t width) {
    const std::array<C, 3> w = {C::Of(butterfly.twiddles[0]), C::Of(butterfly.twiddles[1]),
                                C::Of(butterfly.twiddles[2])};
    const int64_t run = rows.real(butterfly.run_rows) - rows.real(0);
    const int64_t end_row = butterfly.first_row + butterfly.run_rows;
    for (int64_t row = butterfly.first_row; row < end_row; ++row) {
      for (T* at = rows.real(row); at < rows.real(row) + width; at += kN) {
        std::array<C, kRadix> x;
        for (size_t k = 0; k < kRadix; ++k) {
          x[k] = kPass == Pass::kSplitReal ? C{hn::Load(D(), at + k * run), hn::Zero(D())}
                                           : C::Load(at + k * run, rows.imag_offset);
        }
        Transform<kPass>(w, x);
        for (size_t k = 0; k < kRadix; ++k) x[k].Store(at + k * run, rows.imag_offset);
      }
    }
  }
};

const SpectrumKernels<float>* FloatSpectrumKernels() {
  static const Spectrum<float> kKernels;
  return &kKernels;
}

const SpectrumKernels<double>* DoubleSpectrumKernels() {
  static const Spectrum<double> kKernels;
  return &kKernels;
}

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {

HWY_EXPORT(FloatSpectrumKernels);
HWY_EXPORT(DoubleSpectrumKernels);

template <>
const SpectrumKernels<float>& SpectrumKernels<float>::Best() {
  return *HWY_DYNAMIC_DISPATCH(FloatSpectrumKernels)();
}

template <>
const SpectrumKernels<double>& SpectrumKernels<double>::Best() {
  return *HWY_DYNAMIC_DISPATCH(DoubleSpectrumKernels)();
}

}  // namespace faltung::dsp
#endif  // HWY_ONCE
