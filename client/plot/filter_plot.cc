#include "client/plot/filter_plot.h"

#include <utility>
#include <vector>

namespace faltung::plot {

std::string PlotFilter(std::string_view title, const filters::FilterData& filter) {
  constexpr int kWidth = 1290;
  const std::vector<ImpulseResponse> responses = ImpulseResponse::AllOf(filter);
  std::vector<Row> time = ChartOverTime(responses);
  std::vector<Row> frequency = ChartOverFrequency(responses);
  std::vector<Row> rows;
  for (size_t i = 0; i < responses.size(); ++i) {
    for (Row* row : {&time[i], &frequency[i]}) {
      if (responses[i].is_silent()) {
        for (Chart& chart : *row) chart.note = "All taps are zero";
      }
      rows.push_back(std::move(*row));
    }
  }
  return RenderCharts(title, rows, kWidth);
}

}  // namespace faltung::plot
