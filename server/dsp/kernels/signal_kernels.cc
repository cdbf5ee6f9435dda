#include "server/dsp/kernels/signal_kernels.h"

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/signal_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/vector_loops-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// Adds the products with kTaps taps that are a vector apart.
template <int kTaps, typename T, size_t kVectors>
HWY_INLINE void AddTaps(const T* in, const T* taps, std::array<Vector<T>, kVectors>& sums) {
  const Tag<T> d;
  std::array<Vector<T>, kTaps> tap;
  for (int t = 0; t < kTaps; ++t) tap[t] = hn::Set(d, taps[t * kLanes<T>]);
#pragma GCC unroll 16
  for (int at = 1 - kTaps; at < static_cast<int>(kVectors); ++at) {
    const auto x = hn::LoadU(d, in + at * kLanes<T>);
#pragma GCC unroll 4
    for (int t = 0; t < kTaps; ++t) {
      const int v = at + t;
      if (v >= 0 && v < static_cast<int>(kVectors)) sums[v] = hn::MulAdd(tap[t], x, sums[v]);
    }
  }
}

// Filters kVectors vectors of outputs, whose sums stay in registers across all taps.
template <int kVectors, typename T>
HWY_INLINE void AddFirVectors(const T* in, std::span<const T> taps, T* out) {
  const Tag<T> d;
  std::array<Vector<T>, kVectors> sums;
  for (int v = 0; v < kVectors; ++v) sums[v] = hn::Zero(d);
  // Loads that straddle cache lines are what limits this. Taps a vector apart meet the same inputs
  // a vector of outputs later, so groups of them share their loads.
  constexpr int kGroup = kLanes<T> >= 16 ? 4 : 2;
  int64_t k = 0;
  for (; k + kGroup * kLanes<T> <= std::ssize(taps); k += (kGroup - 1) * kLanes<T>) {
    for (const int64_t end = k + kLanes<T>; k < end; ++k) AddTaps<kGroup>(in - k, &taps[k], sums);
  }
  for (; k < std::ssize(taps); ++k) AddTaps<1>(in - k, &taps[k], sums);
  // What other paths have given comes last, or every tap would be rounded at the level of them all.
  for (int v = 0; v < kVectors; ++v) {
    hn::StoreU(sums[v] + hn::LoadU(d, out + v * kLanes<T>), d, out + v * kLanes<T>);
  }
}

template <typename T>
class Signal final : public SignalKernels<T> {
 public:
  void Add(const T* in, int64_t count, T* out) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      hn::StoreU(hn::LoadU(d, out + i) + hn::LoadU(d, in + i), d, out + i);
    });
  }

  void Drain(T* in, int64_t count, T* out) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      hn::StoreU(hn::LoadU(d, in + i), d, out + i);
      hn::StoreU(hn::Zero(d), d, in + i);
    });
  }

  void Scale(T gain, int64_t count, T* samples) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      hn::StoreU(hn::LoadU(d, samples + i) * hn::Set(d, gain), d, samples + i);
    });
  }

  void AddScaled(const T* in, T gain, int64_t count, T* out) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      const auto sum = hn::MulAdd(hn::LoadU(d, in + i), hn::Set(d, gain), hn::LoadU(d, out + i));
      hn::StoreU(sum, d, out + i);
    });
  }

  void Multiply(const T* weights, int64_t count, T* samples) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      hn::StoreU(hn::LoadU(d, samples + i) * hn::LoadU(d, weights + i), d, samples + i);
    });
  }

  void Crossfade(const T* from, int64_t done, int64_t length, int64_t count, T* to) const override {
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      const auto steps = hn::Iota(d, T{1}) + hn::Set(d, static_cast<T>(done + i));
      const auto g = steps / hn::Set(d, static_cast<T>(length));
      const auto old = hn::LoadU(d, from + i);
      hn::StoreU(hn::MulAdd(g, hn::LoadU(d, to + i), hn::NegMulAdd(g, old, old)), d, to + i);
    });
  }

  void AddFir(const T* in, std::span<const T> taps, int64_t count, T* out) const override {
    constexpr int64_t kN = kLanes<T>;
    static_assert(kN <= kFirOverread);
    int64_t i = 0;
    for (; i + 8 * kN <= count; i += 8 * kN) AddFirVectors<8>(in + i, taps, out + i);
    for (; i + 4 * kN <= count; i += 4 * kN) AddFirVectors<4>(in + i, taps, out + i);
    for (; i + kN <= count; i += kN) AddFirVectors<1>(in + i, taps, out + i);
    if (i == count) return;
    std::array<T, kN> rest{};
    AddFirVectors<1>(in + i, taps, rest.data());
    for (int64_t lane = 0; lane < kN && i + lane < count; ++lane) out[i + lane] += rest[lane];
  }
};

FALTUNG_DEFINE_KERNELS(Signal)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Signal)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
