// What the files of vector code share. Highway includes this once for each instruction set, which
// is why its guard toggles.

#if defined(FALTUNG_SERVER_DSP_KERNELS_VECTOR_LOOPS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FALTUNG_SERVER_DSP_KERNELS_VECTOR_LOOPS_INL_H_
#undef FALTUNG_SERVER_DSP_KERNELS_VECTOR_LOOPS_INL_H_
#else
#define FALTUNG_SERVER_DSP_KERNELS_VECTOR_LOOPS_INL_H_
#endif

#include <hwy/highway.h>

#include <cstdint>

#include "server/dsp/kernels/dispatch.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

template <typename T>
using Tag = hn::ScalableTag<T>;

template <typename T>
using Vector = hn::Vec<Tag<T>>;

// A constant, because the build leaves out the instruction sets with vectors of unknown length.
template <typename T>
constexpr int64_t kLanes = hn::MaxLanes(Tag<T>());

// Asks for the cache lines of kValues values.
template <int64_t kValues, typename T>
HWY_INLINE void PrefetchLines(const T* values) {
  for (int64_t i = 0; i < kValues; i += 64 / sizeof(T)) __builtin_prefetch(values + i);
}

// Covers `count` values with calls of `body(tag, index)`: whole vectors, then single lanes.
template <typename T, typename Body>
HWY_INLINE void ForEachVector(int64_t count, Body body) {
  int64_t i = 0;
  for (; i + kLanes<T> <= count; i += kLanes<T>) body(Tag<T>(), i);
  for (; i < count; ++i) body(hn::CappedTag<T, 1>(), i);
}

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif  // FALTUNG_SERVER_DSP_KERNELS_VECTOR_LOOPS_INL_H_
