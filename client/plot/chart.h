// Line charts as SVG, which needs nothing from outside and no script.

#pragma once

#include <limits>
#include <string>
#include <string_view>
#include <vector>

namespace faltung::plot {

struct Axis {
  struct Tick {
    double value;
    std::string label;
  };

  // Both pick round ticks. `max` must be above `min`, and on a log axis both above 0.
  static Axis Linear(std::string title, double min, double max);
  static Axis Log(std::string title, double min, double max);

  std::string title;
  double min = 0;
  double max = 1;
  bool is_log = false;
  std::vector<Tick> ticks;
};

struct Point {
  double x;
  double y;
};

// A line is interrupted where this stands among its points.
inline constexpr Point kGap = {0, std::numeric_limits<double>::quiet_NaN()};

enum class Stroke { kLine, kDashed, kStems };

struct Series {
  std::string name;           // For the legend, if not empty.
  std::vector<Point> points;  // A point beyond an axis is drawn at the axis's end.
  int color = 0;
  Stroke stroke = Stroke::kLine;
};

struct Chart {
  std::string title;
  Axis x;
  Axis y;
  std::vector<Series> series;
  std::string note;  // Under the title.
};

// Charts side by side, which share the width equally.
using Row = std::vector<Chart>;

// An <svg> element with the rows, under `title` if there is one. `width` is in pixels.
std::string RenderCharts(std::string_view title, const std::vector<Row>& rows, int width = 960);

// Makes any text safe within an XML or HTML element or attribute.
std::string EscapeMarkup(std::string_view text);

}  // namespace faltung::plot
