// Vectors of complex values, and the butterflies of transforms. Highway includes this once for each
// instruction set, which is why its guard toggles.

#if defined(FALTUNG_SERVER_DSP_KERNELS_COMPLEX_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef FALTUNG_SERVER_DSP_KERNELS_COMPLEX_INL_H_
#undef FALTUNG_SERVER_DSP_KERNELS_COMPLEX_INL_H_
#else
#define FALTUNG_SERVER_DSP_KERNELS_COMPLEX_INL_H_
#endif

#include <array>
#include <complex>

#include "server/dsp/kernels/vector_loops-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// In memory, the imaginary parts by default follow the vector of real parts.
template <typename T>
struct Complex {
  static HWY_INLINE Complex Of(std::complex<T> value) {
    return {hn::Set(Tag<T>(), value.real()), hn::Set(Tag<T>(), value.imag())};
  }
  static HWY_INLINE Complex Load(const T* real, int64_t imag_offset = kLanes<T>) {
    Complex value = {hn::Load(Tag<T>(), real), hn::Load(Tag<T>(), real + imag_offset)};
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    asm("" : "+v"(value.re.raw), "+v"(value.im.raw));  // GCC would load them again for each use.
#endif
    return value;
  }
  HWY_INLINE void Store(T* real, int64_t imag_offset = kLanes<T>) const {
    hn::Store(re, Tag<T>(), real);
    hn::Store(im, Tag<T>(), real + imag_offset);
  }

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
  HWY_INLINE void AddProduct(const Complex& a, const Complex& b) {
    re = hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, re));
    im = hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, im));
  }

  Vector<T> re;
  Vector<T> im;
};

// Multiplies all values but the first by their twiddles, and then takes their inverse DFT.
template <typename C, size_t kRadix>
HWY_INLINE void TwiddleAndMix(const std::array<C, 3>& w, std::array<C, kRadix>& x) {
  if constexpr (kRadix == 2) {
    C turned = x[1] * w[0];
    x = {x[0] + turned, x[0] - turned};
  } else if constexpr (kRadix == 4) {
    x = {x[0], x[1] * w[0], x[2] * w[1], x[3] * w[2]};
    x = {x[0] + x[2], x[0] - x[2], x[1] + x[3], x[1] - x[3]};
    x = {x[0] + x[2], x[1].PlusITimes(x[3]), x[0] - x[2], x[1].MinusITimes(x[3])};
  }
}

// Undoes TwiddleAndMix, but for a factor of kRadix.
template <typename C, size_t kRadix>
HWY_INLINE void MixAndUntwiddle(const std::array<C, 3>& w, std::array<C, kRadix>& x) {
  if constexpr (kRadix == 2) {
    x = {x[0] + x[1], (x[0] - x[1]).TimesConjugate(w[0])};
  } else if constexpr (kRadix == 4) {
    x = {x[0] + x[2], x[0] - x[2], x[1] + x[3], x[1] - x[3]};
    x = {x[0] + x[2], x[1].MinusITimes(x[3]).TimesConjugate(w[0]),
         (x[0] - x[2]).TimesConjugate(w[1]), x[1].PlusITimes(x[3]).TimesConjugate(w[2])};
  }
}

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif  // FALTUNG_SERVER_DSP_KERNELS_COMPLEX_INL_H_
