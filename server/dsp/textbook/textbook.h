// The textbook overlap-add processor, as docs/overlap-add.md derives it:
//
//   y = sum over m of shift(m R, IFFT_N(FFT_N(window * segment m) * FFT_N(h)))
//
// Segment m is the M frames from m R on. Those that start before frame 0 count too: without them
// the windows would not yet add up to one, and the output would fade in.

#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "server/dsp/kernels/fft.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/signal/history.h"
#include "server/dsp/signal/overlap.h"
#include "server/dsp/signal/routing.h"
#include "server/dsp/signal/taps.h"
#include "server/dsp/textbook/window.h"

namespace faltung::dsp {

// FFT_N(h) for each channel of a filter, and the transform itself. Immutable and shared.
template <typename T>
class WholeSpectrum {
 public:
  // The transform's size must be at least the number of taps.
  WholeSpectrum(const Taps& taps, std::shared_ptr<const RealFft<T>> fft);

  // The most memory that making one takes, beside the transform.
  static int64_t BytesFor(const Taps& taps, int64_t fft_size);

  const RealFft<T>& fft() const { return *fft_; }
  int64_t tap_count() const { return tap_count_; }
  int64_t bytes() const { return bytes_; }

  // Divided by N, for the inverse transform. Null where the taps are all zero.
  const T* bins(int channel) const { return channels_[channel].data(); }

 private:
  std::shared_ptr<const RealFft<T>> fft_;
  int64_t tap_count_;
  std::vector<Buffer<T>> channels_;
  int64_t bytes_ = 0;
};

// One thread at a time, with denormals flushed. Only the constructor and Reserve allocate, though
// FFTW does so itself at sizes with a large prime factor.
template <typename T>
class TextbookProcessor {
 public:
  // `hop` must be COLA for the window.
  TextbookProcessor(const Window& window, int64_t hop, int output_count);

  // The most memory that one takes, with room for this FFT size.
  static int64_t BytesFor(int64_t window_size, int output_count, int64_t fft_size);

  // Makes room for filters with this FFT size.
  void Reserve(int64_t fft_size);

  // The frames of the next segment. The output before it is final.
  Interval next_segment() const { return {start_, start_ + window_.size()}; }

  // Adds the next segment's result to the output. The history must hold that segment, all final
  // output must have been taken, and the FFT size must be at least M + L - 1 and reserved.
  void AddSegment(const History<T>& history, const WholeSpectrum<T>& filter,
                  const Routing& routing);

  // Moves past the next segment, which must be silent.
  void SkipSegment() { start_ += hop_; }

  // Moves the next frames of final output to `out`.
  void Take(const Planar<T>& out) { overlap_.Take(out); }

 private:
  Buffer<T> window_;
  int64_t hop_;
  int64_t start_;
  Buffer<T> samples_;
  Buffer<T> input_bins_;
  PlanarBuffer<T> output_bins_;
  std::vector<bool> is_reached_;  // For each output, whether any path has added to its bins.
  Overlap<T> overlap_;
};

}  // namespace faltung::dsp
