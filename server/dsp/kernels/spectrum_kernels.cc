#include "server/dsp/kernels/spectrum_kernels.h"

#include <algorithm>
#include <bit>

#include "server/dsp/memory/buffer.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/spectrum_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

enum class Pass { kSplitReal, kSplit, kMerge };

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

  void SumProducts(std::span<const Product<T>> products, const SumRange& range,
                   T* bins) const override {
    Sum<1, false>(products, range, 0, INT32_MAX, nullptr, bins, nullptr);
  }

  void SumAhead(std::span<const Product<T>> products, const SumRange& range, int count, T* bins,
                T* later) const override {
    const int64_t total =
        std::ranges::max(products, {}, &Product<T>::partition_count).partition_count;
    const int64_t group = CeilDiv(total, CeilDiv(total, kMaxGroup));
    for (int64_t first = 0; first < total; first += group) {
      const T* const start = first > 0 ? bins : nullptr;
      if (count == 2) {
        Sum<2>(products, range, first, first + group, start, bins, later);
      } else if (count == 3) {
        Sum<3>(products, range, first, first + group, start, bins, later);
      } else {
        Sum<6>(products, range, first, first + group, start, bins, later);
      }
    }
  }

  void FinishSum(std::span<const Product<T>> products, const SumRange& range,
                 int64_t partition_count, const T* start, T* bins) const override {
    Sum<1>(products, range, 0, partition_count, start, bins, nullptr);
  }

  void AddProduct(const T* a, const T* b, int64_t count, T* sum) const override {
    int64_t i = 0;
    for (; i + 2 * kN <= 2 * count; i += 2 * kN) {
      C value = LoadPairs(sum + i);
      value.AddProduct(LoadPairs(a + i), LoadPairs(b + i));
      hn::StoreInterleaved2(value.re, value.im, D(), sum + i);
    }
    for (; i < 2 * count; i += 2) {
      sum[i] += a[i] * b[i] - a[i + 1] * b[i + 1];
      sum[i + 1] += a[i] * b[i + 1] + a[i + 1] * b[i];
    }
  }

 private:
  using D = Tag<T>;
  using C = Complex<T>;

  static constexpr int64_t kN = kLanes<T>;
  // A sum reads more runs of memory side by side than the processor's own prefetching can follow.
  static constexpr int64_t kPrefetchDistance = 256 / sizeof(T);
  static constexpr int kRegisters = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3 ? 16 : 32;

  static HWY_INLINE C LoadPairs(const T* pairs) {
    C value;
    hn::LoadInterleaved2(D(), pairs, value.re, value.im);
    return value;
  }

  // Makes kSums sums over the inputs from `first` up to `end`, of as many vectors at a time as stay
  // in registers. With a `start`, the first sum adds to that, and the others add to `later`.
  template <int kSums, bool kPrefetch = true>
  static HWY_INLINE void Sum(std::span<const Product<T>> products, const SumRange range,
                             int64_t first, int64_t end, const T* start, T* bins, T* later) {
    constexpr int kVectors = std::min(4U, std::bit_floor(3U * kRegisters / 8 / kSums));
    constexpr int64_t kWidth = kVectors * 2 * kN;
    const int64_t ring_size = range.slot_count * range.stride;
    const int64_t first_slot =
        range.newest_slot - first + (range.newest_slot < first ? range.slot_count : 0);
    for (int64_t at = 0; at < range.size; at += kWidth) {
      // Near the end of the band, the next group's inputs are prefetched instead.
      const bool looks_ahead = kSums > 1 && at + kPrefetchDistance >= range.size;
      const int64_t next_group = looks_ahead ? -range.size - (end - first) * range.stride : 0;
      std::array<C, kSums * kVectors> sums;
      const auto place = [&](auto* first_sum, int i) HWY_ATTR {
        const int k = i / kVectors;
        return (k == 0 ? first_sum : later + (k - 1) * range.stride) + at + i % kVectors * 2 * kN;
      };
#pragma GCC unroll 12
      for (int i = 0; i < kSums * kVectors; ++i) {
        sums[i] = start != nullptr ? C::Load(place(start, i)) : C::Of({});
        if (first == 0 && (start != nullptr || i >= kVectors))
          PrefetchLines<2 * kN>(place(start, i) + kPrefetchDistance);
      }
      for (const Product<T>& product : products) {
        const T* const ring = product.input + range.offset + at;
        const T* input = ring + first_slot * range.stride;
        const T* filter = product.filter + range.offset + at + first * range.stride;
        const int64_t ahead = kPrefetchDistance + (end < product.partition_count ? next_group : 0);
        // Multiplies the next older input with the next `count` partitions.
        const auto add = [&](int64_t count) HWY_ATTR {
          if constexpr (kPrefetch) {
            PrefetchLines<kWidth>(input + ahead);
            PrefetchLines<kWidth>(filter + (count - 1) * range.stride + kPrefetchDistance);
          }
#pragma GCC unroll 4
          for (int v = 0; v < kVectors; ++v) {
            C x = C::Load(input + 2 * kN * v);  // GCC would keep a const one in memory.
#pragma GCC unroll 6
            for (int k = 0; k < kSums; ++k) {
              const T* const h = filter + k * range.stride + 2 * kN * v;
              if (k < count) sums[k * kVectors + v].AddProduct(x, C::Load(h));
            }
          }
          input = (input == ring ? input + ring_size : input) - range.stride;
          filter += range.stride;
        };
        int64_t p = first;
        const int64_t full_end = std::min(end, product.partition_count - kSums + 1);
        for (; p < full_end; ++p) add(kSums);
#pragma GCC unroll 5
        for (int count = kSums - 1; count > 0; --count) {
          if (p >= end || p + count != product.partition_count) continue;
          add(count);
          ++p;
        }
      }
#pragma GCC unroll 12
      for (int i = 0; i < kSums * kVectors; ++i) sums[i].Store(place(bins, i));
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
        kPass == Pass::kMerge ? MixAndUntwiddle(w, x) : TwiddleAndMix(w, x);
        for (size_t k = 0; k < kRadix; ++k) x[k].Store(at + k * run, rows.imag_offset);
      }
    }
  }
};

FALTUNG_DEFINE_KERNELS(Spectrum)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Spectrum)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
