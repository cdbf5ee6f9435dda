// How an impulse response dies away: Schroeder's curve, and the figures of ISO 3382 that it gives.

#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "client/plot/impulse_response.h"

namespace faltung::plot {

// Schroeder's backward integral: for each tap, the energy of that tap and of all later ones. A
// final 0 follows.
std::vector<double> RemainingEnergy(const ImpulseResponse& response);

// A straight line through the Schroeder curve in dB.
struct Reverberation {
  int range_db;         // 30 for T30, which is fitted from -5 to -35 dB. 10 for the EDT.
  double seconds;       // The time that the line takes to fall by 60 dB.
  double start_db;      // The line's level at the first tap.
  double fitted_db;     // How much of the range the line spans. A step in the curve takes the rest.
  double straightness;  // The share of the curve's variance that the line explains.
};

// The Schroeder curve that a response would have without its noise, and if it went on for ever.
//
// The integral adds up noise, which flattens the curve, and it lacks what came after the last tap,
// which bends the curve down. So, much as in Lundeby's method, the noise is subtracted, and from
// where the decay sinks into it, an exponential takes the place of the taps. A figure is given only
// if all that it needs lies at least 10 dB above the noise, or above the response's end.
class Decay {
 public:
  // `remaining` is from RemainingEnergy, and must outlive this object. The sound arrives at
  // `start`.
  Decay(std::span<const double> remaining, int64_t start, double sample_rate_hz);

  // Fits the line from `from_db` down, as -5 for T20 and T30, or 0 for the EDT.
  std::optional<Reverberation> Fit(double from_db, int range_db) const;
  // The ratio of the energy up to this long after the start to that after it, in dB.
  std::optional<double> Clarity(double seconds) const;

 private:
  double MeanPower(int64_t first, int64_t end) const;
  // The last tap before `end` around which the mean power is above `power`, or else the start.
  int64_t LastAbove(double power, int64_t end) const;
  double EnergyFrom(int64_t tap) const;

  std::span<const double> remaining_;
  int64_t start_;
  double sample_rate_hz_;
  int64_t clear_end_ = 0;  // Up to here the decay is 10 dB above the noise. 0 if there is no decay.
  int64_t crossing_ = 0;   // Where the exponential takes over.
  double noise_ = 0;       // Its power.
  double tail_ = 0;        // The exponential's energy.
};

// For a plot: T30 if the decay is straight and supports it, or else T20, or else nothing.
std::optional<Reverberation> MeasureReverberation(const std::vector<double>& remaining,
                                                  double sample_rate_hz);

}  // namespace faltung::plot
