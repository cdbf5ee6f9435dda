// How an impulse response dies away: Schroeder's curve, and the reverberation time that its slope
// gives.

#pragma once

#include <optional>
#include <vector>

#include "client/plot/impulse_response.h"

namespace faltung::plot {

// Schroeder's backward integral: for each tap, the energy of that tap and of all later ones. A
// final 0 follows.
std::vector<double> RemainingEnergy(const ImpulseResponse& response);

// A straight line through the Schroeder curve in dB.
struct Reverberation {
  int range_db;     // 30 for T30, which is fitted from -5 to -35 dB, or 20 for T20.
  double seconds;   // The time that the line takes to fall by 60 dB.
  double start_db;  // The line's level at the first tap.
};

// T30 if the decay supports it, or else T20, or else nothing. `remaining` is from RemainingEnergy.
std::optional<Reverberation> MeasureReverberation(const std::vector<double>& remaining,
                                                  double sample_rate_hz);

}  // namespace faltung::plot
