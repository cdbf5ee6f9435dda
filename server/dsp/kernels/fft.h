// Fourier transforms of any size, for the textbook processor and for analysing banks. They are
// unscaled in both directions. fft.cc is the only file that knows FFTW.
//
// Making a transform takes a process-wide lock. Running or destroying one waits for none, and any
// number of threads may run the same one. Complex values are pairs of real and imaginary part.
// Input and output must be distinct and aligned like a Buffer, and the input is overwritten.

#pragma once

#include <cstdint>
#include <memory>

namespace faltung::dsp {

using FftPlan = std::unique_ptr<void, void (*)(void*)>;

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
