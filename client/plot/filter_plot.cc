#include "client/plot/filter_plot.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "client/filters/frequency_response.h"
#include "client/plot/chart.h"

namespace faltung::plot {
namespace {

constexpr int64_t kColumns = 400;  // About the width of a chart, in pixels.
constexpr int64_t kMaxStems = 96;
constexpr double kMaxRangeDb = 120;
constexpr double kLargest = 1e300;  // An axis must have a finite length.

std::string ChannelName(const filters::FilterData& filter, int channel) {
  if (filter.channel_count == 1) return "";
  if (filter.input_count == 0) return fmt::format(", channel {}", channel);
  const int outputs = filter.channel_count / filter.input_count;
  return fmt::format(", input {} to output {}", channel / outputs, channel % outputs);
}

// Many taps are drawn as the least and the greatest of each column, so that no peak is lost.
Chart ImpulseChart(const filters::FilterData& filter, int channel, double peak) {
  const int64_t taps = filter.tap_count();
  const double rate = taps > kMaxStems ? filter.sample_rate_hz : 0;
  const bool in_seconds = static_cast<double>(taps) >= rate;
  const double unit = rate == 0 ? 1 : (in_seconds ? 1 : 1000) / rate;
  Series series = {.stroke = taps > kMaxStems ? Stroke::kLine : Stroke::kStems};
  const int64_t step = std::max<int64_t>(1, taps / kColumns);
  for (int64_t start = 0; start < taps; start += step) {
    int64_t least = start;
    int64_t greatest = start;
    for (int64_t n = start; n < std::min(taps, start + step); ++n) {
      if (filter.at(n, channel) < filter.at(least, channel)) least = n;
      if (filter.at(n, channel) > filter.at(greatest, channel)) greatest = n;
    }
    for (const int64_t n : {std::min(least, greatest), std::max(least, greatest)}) {
      series.points.push_back({unit * static_cast<double>(n), filter.at(n, channel)});
      if (least == greatest) break;
    }
  }
  const double length = unit * static_cast<double>(std::max<int64_t>(taps - 1, 7));
  const double height = peak > 1 / kLargest ? std::min(kLargest, 1.1 * peak) : 1;
  return {"Impulse response" + ChannelName(filter, channel),
          Axis::Linear(rate == 0    ? "tap"
                       : in_seconds ? "seconds"
                                    : "milliseconds",
                       -0.02 * length, 1.02 * length),
          Axis::Linear("value", -height, height),
          {std::move(series)}};
}

// Where a column spans many frequencies, it shows their mean power.
Chart MagnitudeChart(const filters::FilterData& filter, int channel) {
  const std::vector<double> gains = filters::MagnitudeResponse(filter, channel);
  const bool has_rate = filter.sample_rate_hz > 0;
  const double highest = has_rate ? filter.sample_rate_hz / 2 : 0.5;
  // Four octaves below what the taps can resolve, nothing changes any more.
  const double span = std::clamp(8.0 * static_cast<double>(filter.tap_count()), 100.0, 2400.0);
  const auto last = static_cast<double>(gains.size() - 1);
  Series series = {.color = 1};
  auto bin = static_cast<size_t>(last / span);
  for (int64_t column = 0; column <= kColumns; ++column) {
    const double edge = last * std::pow(span, static_cast<double>(column - kColumns) / kColumns);
    const size_t first = bin;
    double power = 0;
    for (; static_cast<double>(bin) <= edge; ++bin) power += gains[bin] * gains[bin];
    if (bin == first) continue;
    series.points.push_back({highest * static_cast<double>(first + bin - 1) / 2 / last,
                             10 * std::log10(power / static_cast<double>(bin - first))});
  }
  return {"Magnitude" + ChannelName(filter, channel),
          Axis::Log(has_rate ? "Hz" : "cycles per sample", highest / span, highest),
          {},
          {std::move(series)}};
}

// One scale for all channels, so that they can be compared.
Axis GainAxis(const std::vector<Chart>& charts) {
  double least = HUGE_VAL;
  double greatest = -HUGE_VAL;
  for (const Chart& chart : charts) {
    for (const Point& point : chart.series.front().points) {
      if (!std::isfinite(point.y)) continue;
      least = std::min(least, point.y);
      greatest = std::max(greatest, point.y);
    }
  }
  if (least > greatest) least = greatest = 0;
  const double top = 10 * std::ceil((greatest + 1) / 10);
  return Axis::Linear("dB", std::clamp(10 * std::floor(least / 10), top - kMaxRangeDb, top - 20),
                      top);
}

}  // namespace

std::string PlotFilter(std::string_view title, const filters::FilterData& filter) {
  std::vector<Chart> magnitudes;
  magnitudes.reserve(filter.channel_count);
  for (int c = 0; c < filter.channel_count; ++c) magnitudes.push_back(MagnitudeChart(filter, c));
  const Axis gain_axis = GainAxis(magnitudes);
  const double peak = filters::PeakTap(filter);
  std::vector<Chart> charts;
  for (int c = 0; c < filter.channel_count; ++c) {
    charts.push_back(ImpulseChart(filter, c, peak));
    charts.emplace_back(std::move(magnitudes[c])).y = gain_axis;
  }
  return RenderCharts(title, charts, 2);
}

}  // namespace faltung::plot
