// The charts of a filter over time: its impulse response and its decay.

#pragma once

#include <vector>

#include "client/plot/chart.h"
#include "client/plot/impulse_response.h"

namespace faltung::plot {

struct TimeCharts {
  Chart impulse;
  Chart decay;
};

// One entry for each of a filter's responses. All have the same axes, so that they can be compared.
std::vector<TimeCharts> ChartOverTime(const std::vector<ImpulseResponse>& responses);

}  // namespace faltung::plot
