// Draws a filter. Each channel gets a row with its impulse response and its decay, and a row with
// its magnitude, its phase and its group delay. A complex filter counts as one channel.

#ifndef FALTUNG_CLIENT_PLOT_FILTER_PLOT_H_
#define FALTUNG_CLIENT_PLOT_FILTER_PLOT_H_

#include <string>
#include <string_view>

#include "client/filters/filter_data.h"

namespace faltung::plot {

// An SVG whose size does not grow with the number of taps.
std::string PlotFilter(std::string_view title, const filters::FilterData& filter);

}  // namespace faltung::plot

#endif  // FALTUNG_CLIENT_PLOT_FILTER_PLOT_H_
