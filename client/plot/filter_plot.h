// Draws a filter. Each channel gets a row with its impulse response and its decay, and a row with
// its magnitude, its phase and its group delay. A complex filter counts as one channel.

#pragma once

#include <string>
#include <string_view>

#include "client/filters/filter_data.h"

namespace faltung::plot {

// An SVG whose size does not grow with the number of taps.
std::string PlotFilter(std::string_view title, const filters::FilterData& filter);

}  // namespace faltung::plot
