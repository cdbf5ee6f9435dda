// A frequency response, reduced to about one band for each pixel of a chart. The bands of a real
// response are evenly spaced on a logarithmic axis up to half the sample rate, and those of a
// complex one on a linear axis from minus to plus half the rate.

#pragma once

#include <optional>
#include <vector>

#include "client/plot/impulse_response.h"

namespace faltung::plot {

struct Band {
  double frequency;  // In cycles per sample.
  double gain_db;    // The band's mean power. Minus infinity if the band is silent.
  // These two are absent where the gain is so low that they would be noise.
  std::optional<double> phase;        // From -180 to 180 degrees, without the bulk delay.
  std::optional<double> group_delay;  // In taps, with the bulk delay.
};

struct Spectrum {
  std::vector<Band> bands;  // From the lowest frequency up. A silent response has none.
  double bulk_delay = 0;    // In taps.
  // Whether the phase and the group delay are means over a third of an octave, or over a fiftieth
  // of the axis if that is linear.
  bool is_smoothed = false;
};

// Where the axis starts, in cycles per sample. It ends at 0.5.
double LowestFrequency(const ImpulseResponse& response);

// One spectrum for each of a filter's responses. If any phase turns too fast to draw, as a room's
// does, all are smoothed, so that they can be compared.
std::vector<Spectrum> SpectraOf(const std::vector<ImpulseResponse>& responses);

}  // namespace faltung::plot
