// Splits a measured response into two parts that can be interpolated: a minimum-phase response for
// each ear, and a delay between the ears. One thread at a time.
//
// Neighbouring measurements arrive at different times, so a plain mixture of their taps would have
// the notches of a comb filter. Minimum-phase responses have the same magnitudes, and all start at
// once. They are made from the magnitudes alone, which also converts them to another rate.

#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <vector>

#include "server/dsp/kernels/fft.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/spatial/bank.h"

namespace faltung::dsp {

struct SplitResponse {
  explicit SplitResponse(int64_t tap_count) : taps(kEars * tap_count) {}

  void Add(const SplitResponse& other, double weight);

  std::vector<float> taps;  // Those of the left ear, and then those of the right.
  // By how many frames the left ear must be delayed to give the measured delay between the ears.
  double left_delay = 0;
};

class Splitter {
 public:
  Splitter(const Bank& bank, const ResponseFormat& format);
  static int64_t BytesFor(const Bank& bank, const ResponseFormat& format);

  SplitResponse Split(int64_t direction);

 private:
  // The spectra of two ears at one rate, and the means to transform them.
  struct Ears {
    Ears(int64_t size, double sample_rate_hz);

    void Forward(int ear);  // From `samples`.
    void Inverse();         // From `scratch`, to `samples`.
    // Puts the ears' cross-correlation below 1.5 kHz into `samples`.
    void Correlate(double polarity);
    // In seconds: how much later than the right ear the left one is, by that correlation's peak.
    double LeftDelay(double polarity);

    double rate;
    RealFft<double> fft;
    Buffer<double> samples;
    std::array<Buffer<std::complex<double>>, kEars> bins;
    Buffer<std::complex<double>> scratch;
  };

  void TransformMeasured(int64_t direction);
  void MakeMinimumPhase(int ear);

  Bank bank_;
  int64_t tap_count_;
  Ears measured_;
  Ears minimum_;
  double polarity_ = 1;  // -1 if one of the two microphones was inverted.
};

}  // namespace faltung::dsp
