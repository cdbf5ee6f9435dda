// Fourier transforms, unscaled in both directions. fft.cc is the only file that knows FFTW.
//
// Making a transform takes a process-wide lock. Running or destroying one waits for none, and any
// number of threads may run the same one. Complex values are pairs of real and imaginary part.
// Input and output must be distinct and aligned like a Buffer, and the input is overwritten.

#pragma once

#include <cstdint>
#include <memory>

namespace faltung::dsp {

using FftPlan = std::unique_ptr<void, void (*)(void*)>;

// From `size` complex values to as many.
template <typename T>
class ComplexFft {
 public:
  static constexpr int64_t kMinSize = 64;
  static constexpr int64_t kMaxSize = 512;

  // The transform of a power of two from kMinSize to kMaxSize. The first call plans them all.
  static const ComplexFft& OfSize(int64_t size);

  // This also serves as the inverse, if the real and imaginary parts of the input and the output
  // are swapped. With a single direction, half as much code and as many tables compete for the
  // cache.
  void Forward(T* in, T* out) const;

 private:
  explicit ComplexFft(int64_t size);

  FftPlan forward_;
};

// From `size` real values, any number of them, to size / 2 + 1 complex bins and back.
template <typename T>
class RealFft {
 public:
  explicit RealFft(int64_t size);

  // Upper estimates of FFTW's memory: its tables, and what it allocates during each transform.
  static int64_t BytesFor(int64_t size);
  static int64_t ScratchBytesFor(int64_t size);

  int64_t size() const { return size_; }
  int64_t bin_count() const { return size_ / 2 + 1; }
  int64_t bytes() const { return BytesFor(size_); }

  void Forward(T* samples, T* bins) const;
  void Inverse(T* bins, T* samples) const;

 private:
  int64_t size_;
  FftPlan forward_;
  FftPlan inverse_;
};

// The smallest size from `minimum` on that RealFft is fast at: even, with no prime factor above 5.
int64_t FastFftSize(int64_t minimum);

// Whether the size has a prime factor above 10,000. A RealFft of one near two million takes a
// second to make.
bool IsSlowToPlan(int64_t size);

}  // namespace faltung::dsp
