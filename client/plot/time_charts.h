// The charts of a filter over time: its impulse response and its decay.

#ifndef FALTUNG_CLIENT_PLOT_TIME_CHARTS_H_
#define FALTUNG_CLIENT_PLOT_TIME_CHARTS_H_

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

#endif  // FALTUNG_CLIENT_PLOT_TIME_CHARTS_H_
