#include "client/plot/filter_plot.h"

#include <utility>
#include <vector>

#include "client/plot/chart.h"
#include "client/plot/frequency_charts.h"
#include "client/plot/impulse_response.h"
#include "client/plot/time_charts.h"

namespace faltung::plot {

std::string PlotFilter(std::string_view title, const filters::FilterData& filter) {
  constexpr int kWidth = 1290;
  constexpr int kColumns = 6;  // For rows of two and of three.
  const std::vector<ImpulseResponse> responses = ImpulseResponse::AllOf(filter);
  std::vector<TimeCharts> time = ChartOverTime(responses);
  std::vector<FrequencyCharts> frequency = ChartOverFrequency(responses);
  std::vector<Chart> charts;
  for (size_t i = 0; i < responses.size(); ++i) {
    const auto add = [&](Chart& chart, int column_span) {
      chart.column_span = column_span;
      if (responses[i].is_silent()) chart.note = "All taps are zero";
      charts.push_back(std::move(chart));
    };
    add(time[i].impulse, kColumns / 2);
    add(time[i].decay, kColumns / 2);
    add(frequency[i].magnitude, kColumns / 3);
    add(frequency[i].phase, kColumns / 3);
    add(frequency[i].group_delay, kColumns / 3);
  }
  return RenderCharts(title, charts, kColumns, kWidth);
}

}  // namespace faltung::plot
