#include "server/dsp/spectrum_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/spectrum_kernels.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>

#include "server/dsp/vector_loops-inl.h"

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
  // For values that are used twice, which GCC would rather load twice.
  static HWY_INLINE Complex LoadOnce(const T* real, int64_t imag_offset) {
    Complex value = Load(real, imag_offset);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    asm("" : "+v"(value.re.raw), "+v"(value.im.raw));
#endif
    return value;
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
      const C value = {hn::Load(D(), real + i),
                       imag == nullptr ? hn::Zero(D()) : hn::Load(D(), imag + i)};
      (value * C::Load(weights + i, count)).StorePairs(pairs + 2 * i);
    }
  }

  void Unweight(const T* pairs, const T* weights, int64_t count, T* real, T* imag) const override {
    for (int64_t i = 0; i < count; i += kN) {
      const C value =
          C::LoadPairs(pairs + 2 * i).Swapped().TimesConjugate(C::Load(weights + i, count));
      value.Store(real + i, imag - real);
    }
  }

  void StoreTiles(const T* pairs, const TileRange& range, T* tiles) const override {
    const int64_t bin_count = range.bin_count;
    const int64_t stride = range.slot_count * kTile;
    T* tile = tiles + range.first_bin / kTileBins * stride + range.slot * kTile;
    for (int64_t bin = 0; bin < bin_count; bin += kTileBins, tile += stride) {
      for (int64_t i = 0; i < kTileBins; i += kN) {
        C::LoadPairs(pairs + 2 * (bin + i)).Store(tile + i, kTileBins);
      }
    }
  }

  void SumProducts(std::span<const Product<T>> products, const TileRange& range,
                   T* pairs) const override {
    if (range.exceeds_cache) {
      SumTiles<true>(products, range, pairs);
    } else {
      SumTiles<false>(products, range, pairs);
    }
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
  // Enough independent sums to hide the latency of a multiply-add.
  static constexpr int kSums = 4;
  using Sums = std::array<C, kSums>;
  static constexpr int64_t kTileBins = kSums * kN;
  static constexpr int64_t kTile = 2 * kTileBins;
  static_assert(kMaxTileBins % kTileBins == 0);
  // How far to prefetch. The processor's own prefetching stops at the end of each page.
  static constexpr int64_t kPage = 4096 / sizeof(T);

  template <bool kPrefetch>
  static HWY_INLINE void SumTiles(std::span<const Product<T>> products, const TileRange& range,
                                  T* pairs) {
    const int64_t bin_count = range.bin_count;
    const int64_t stride = range.slot_count * kTile;
    const int64_t newest = range.slot * kTile;
    int64_t tile = range.first_bin / kTileBins * stride;
    for (int64_t bin = 0; bin < bin_count; bin += kTileBins, tile += stride) {
      Sums sums;
      for (C& sum : sums) sum = C::Of(0);
      for (const Product<T>& product : products) {
        // The input, which is the colder of the two, is read in the order of its addresses.
        const T* input = product.input + tile;
        const T* filter = product.filter + tile;
        AddSlots<kPrefetch>(input, filter + stride - newest, newest, sums);
        AddSlots<kPrefetch>(input + newest, filter, stride - newest, sums);
      }
      for (int s = 0; s < kSums; ++s) sums[s].Swapped().StorePairs(pairs + 2 * (bin + s * kN));
    }
  }

  template <bool kPrefetch>
  static HWY_INLINE void AddSlots(const T* input, const T* filter, int64_t length, Sums& sums) {
    for (int64_t slot = 0; slot < length; slot += kTile) {
      for (int s = 0; s < kSums; ++s) {
        const int64_t i = slot + s * kN;
        if constexpr (kPrefetch) {
          hwy::Prefetch(input + slot + s * 2 * kN + kPage);
          hwy::Prefetch(filter + slot + s * 2 * kN + kPage);
        }
        sums[s] = sums[s].PlusProduct(C::LoadOnce(input + i, kTileBins),
                                      C::LoadOnce(filter + i, kTileBins));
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
