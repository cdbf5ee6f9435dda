// Draws a filter. Each channel gets a row with its impulse response and its decay, and a row with
// its magnitude, its phase and its group delay. A complex filter counts as one channel.

#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/plot/chart.h"
#include "client/plot/impulse_response.h"

namespace faltung::plot {

// An SVG whose size does not grow with the number of taps.
std::string PlotFilter(std::string_view title, const filters::FilterData& filter);

// These give one row for each of a filter's responses. All rows have the same axes, so that they
// can be compared.
std::vector<Row> ChartOverTime(const std::vector<ImpulseResponse>& responses);
std::vector<Row> ChartOverFrequency(const std::vector<ImpulseResponse>& responses);

}  // namespace faltung::plot
