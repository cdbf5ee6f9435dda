// Arithmetic on denormal numbers can be a hundred times slower than on others, and every decaying
// signal ends in them. FlushDenormals makes this thread treat them as zero while it is in scope.

#pragma once

#include <cstdint>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace faltung::dsp {

class FlushDenormals {
 public:
  FlushDenormals() {
    if (depth_++ > 0) return;
    saved_ = Get();
    Set(saved_ | kFlush);
  }
  ~FlushDenormals() {
    if (--depth_ == 0) Set(saved_);
  }
  FlushDenormals(const FlushDenormals&) = delete;
  FlushDenormals& operator=(const FlushDenormals&) = delete;

 private:
#if defined(__x86_64__)
  static constexpr uint64_t kFlush = 0x8040;  // MXCSR: flush to zero, denormals are zero.
  static uint64_t Get() { return _mm_getcsr(); }
  static void Set(uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr uint64_t kFlush = uint64_t{1} << 24;  // FPCR.FZ
  static uint64_t Get() {
    uint64_t mode = 0;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void Set(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
#error "Faltung's server runs on x86-64 and AArch64."
#endif

  // Even reading the mode stalls the pipeline, so a guard inside another one leaves it alone.
  static inline thread_local int depth_ = 0;
  uint64_t saved_ = 0;
};

}  // namespace faltung::dsp
