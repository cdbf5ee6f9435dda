// The charts of a filter over time: its impulse response and its decay.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "client/plot/curves.h"
#include "client/plot/decay.h"
#include "client/plot/filter_plot.h"

namespace faltung::plot {
namespace {

constexpr int64_t kMaxStems = 96;
constexpr double kMinDepthDb = 60;
constexpr double kMaxDepthDb = 120;

// The axis of time, and its division into slices of equally many taps.
struct Timeline {
  double TimeOf(int64_t tap) const { return per_tap * static_cast<double>(tap); }

  Axis axis;
  double per_tap;
  int64_t slice_taps;
};

Timeline TimelineOf(const ImpulseResponse& response) {
  const int64_t taps = response.tap_count();
  const TimeUnit unit =
      TimeUnit::For(static_cast<double>(taps), taps > kMaxStems ? response.sample_rate_hz() : 0);
  const double length = unit.per_tap * static_cast<double>(std::max<int64_t>(taps - 1, 7));
  return {Axis::Linear(unit.name, -0.02 * length, 1.02 * length), unit.per_tap, SliceTapsFor(taps)};
}

// Converts taps to the timeline's unit, and multiplies the values by `gain`.
std::vector<Point> OnTimeline(std::vector<Point> points, const Timeline& timeline,
                              double gain = 1) {
  for (Point& point : points) point = {point.x * timeline.per_tap, point.y * gain};
  return points;
}

// `peak` is the largest scale of any response.
Chart ImpulseChart(const ImpulseResponse& response, double peak, const Timeline& timeline) {
  // A power of ten goes into the axis's title if the labels would be long.
  const double decades = std::log10(peak);
  const double exponent = decades < -3 || decades > 6 ? std::floor(decades) : 0;
  const double height = std::pow(10, decades - exponent);
  const double gain = response.scale() / peak * height;
  Chart chart = {response.Title("Impulse response"), timeline.axis,
                 Axis::Linear(exponent == 0 ? "value" : fmt::format("value / 1e{}", exponent),
                              -1.1 * height, 1.1 * height)};
  std::vector<Point> real = OnTimeline(EnvelopeOf(response, Part::kReal), timeline, gain);
  if (response.is_complex()) {
    chart.note = "Complex taps";
    chart.series.push_back({"real", std::move(real)});
    chart.series.push_back(
        {"imaginary", OnTimeline(EnvelopeOf(response, Part::kImaginary), timeline, gain), 1});
  } else {
    chart.series.push_back({"", std::move(real), 0,
                            response.tap_count() > kMaxStems ? Stroke::kLine : Stroke::kStems});
  }
  return chart;
}

// The mean power of each slice, in dB below that of the loudest.
std::vector<Point> Levels(const ImpulseResponse& response, const Timeline& timeline) {
  std::vector<Point> points;
  double loudest = 0;
  for (int64_t start = 0; start < response.tap_count(); start += timeline.slice_taps) {
    const int64_t end = std::min(response.tap_count(), start + timeline.slice_taps);
    double power = 0;
    for (int64_t n = start; n < end; ++n) power += response.PowerAt(n);
    power /= static_cast<double>(end - start);
    loudest = std::max(loudest, power);
    points.push_back({timeline.TimeOf(start + end - 1) / 2, power});
  }
  for (Point& point : points) point.y = 10 * std::log10(point.y / loudest);
  return points;
}

// The fitted line from 0 to -60 dB, or as much of it as lies within the response.
Series FittedLine(const Reverberation& fit, const ImpulseResponse& response,
                  const Timeline& timeline) {
  const double fall_per_tap = 60 / (fit.seconds * response.sample_rate_hz());
  Series line = {fmt::format("T{} fit", fit.range_db), {}, 4, Stroke::kDashed};
  for (const double level : {0, -60}) {
    const double tap = std::clamp((fit.start_db - level) / fall_per_tap, 0.0,
                                  static_cast<double>(response.tap_count() - 1));
    line.points.push_back({timeline.per_tap * tap, fit.start_db - fall_per_tap * tap});
  }
  return line;
}

// The caller sets the chart's axis of levels.
Chart DecayChart(const ImpulseResponse& response, const Timeline& timeline) {
  Chart chart = {response.Title("Decay"), timeline.axis};
  if (response.is_silent()) return chart;
  const std::vector<double> remaining = RemainingEnergy(response);
  chart.series.push_back({"level", Levels(response, timeline)});
  chart.series.push_back({"Schroeder curve", OnTimeline(SchroederCurveOf(remaining), timeline), 1});
  if (const auto fit = MeasureReverberation(remaining, response.sample_rate_hz())) {
    chart.note = fmt::format("T{} = {:.2f} s", fit->range_db, fit->seconds);
    chart.series.push_back(FittedLine(*fit, response, timeline));
  }
  return chart;
}

// The decay is the last chart of each row, and the levels are its first series.
Axis LevelAxis(const std::vector<Row>& rows) {
  double depth = kMinDepthDb;
  for (const Row& row : rows) {
    if (row.back().series.empty()) continue;
    for (const Point& point : row.back().series.front().points) {
      if (std::isfinite(point.y)) depth = std::max(depth, -point.y);
    }
  }
  depth = std::min(kMaxDepthDb, 10 * std::ceil(depth / 10));
  return Axis::Linear("dB", -depth, 0.03 * depth);
}

}  // namespace

std::vector<Row> ChartOverTime(const std::vector<ImpulseResponse>& responses) {
  const Timeline timeline = TimelineOf(responses.front());
  double peak = 0;
  for (const ImpulseResponse& response : responses) peak = std::max(peak, response.scale());
  if (peak == 0) peak = 1;
  std::vector<Row> rows;
  rows.reserve(responses.size());
  for (const ImpulseResponse& response : responses) {
    rows.push_back({ImpulseChart(response, peak, timeline), DecayChart(response, timeline)});
  }
  const Axis levels = LevelAxis(rows);
  for (Row& row : rows) row.back().y = levels;
  return rows;
}

}  // namespace faltung::plot
