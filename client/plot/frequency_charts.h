// The charts of a filter over frequency: its magnitude, its phase and its group delay.

#pragma once

#include <vector>

#include "client/plot/chart.h"
#include "client/plot/impulse_response.h"

namespace faltung::plot {

struct FrequencyCharts {
  Chart magnitude;
  Chart phase;
  Chart group_delay;
};

// One entry for each of a filter's responses. All have the same axes, so that they can be compared.
std::vector<FrequencyCharts> ChartOverFrequency(const std::vector<ImpulseResponse>& responses);

}  // namespace faltung::plot
