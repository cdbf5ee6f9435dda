// A response reduced to about as many points as a chart has pixels. Times are in taps.

#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "client/plot/chart.h"
#include "client/plot/impulse_response.h"

namespace faltung::plot {

// How many taps share one pixel of a chart.
int64_t SliceTapsFor(int64_t tap_count);

// The least and the greatest tap of each slice, so that no peak is lost. The values are divided by
// the response's scale.
std::vector<Point> EnvelopeOf(const ImpulseResponse& response, Part part);

// Converts the result of RemainingEnergy to dB below its start.
std::vector<Point> SchroederCurveOf(std::span<const double> remaining);

// JSON for a program that draws its own charts. "impulse", "decay_db", "magnitude_db" and
// "phase_degrees" are lists of [x, y], with x in taps or in cycles per sample, and null for a y
// that is undefined. The phase is without a delay of "phase_delay_taps".
std::string CurvesOf(const ImpulseResponse& response);

}  // namespace faltung::plot
