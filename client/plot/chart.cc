#include "client/plot/chart.h"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "client/common/terminal.h"

namespace faltung::plot {
namespace {

// These sizes are in pixels.
constexpr int kRowHeight = 280;
constexpr int kTitleHeight = 36;
constexpr int kLeft = 72;
constexpr int kRight = 22;
constexpr int kTop = 52;
constexpr int kBottom = 46;

// These colours can be told apart with any kind of colour vision.
constexpr std::array kColors = {"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555"};

// Formats a tick's value. `step` is the distance to the next tick; labels that lie close together
// get no prefix such as k, which would not shorten them.
std::string Label(double value, double step) {
  const double size = step < 200 ? 0 : std::abs(value);
  if (size >= 1e9) return fmt::format("{:.9g}G", value / 1e9);
  if (size >= 1e6) return fmt::format("{:.9g}M", value / 1e6);
  if (size >= 1e3) return fmt::format("{:.9g}k", value / 1e3);
  return fmt::format("{:.9g}", value);
}

bool IsGap(Point point) { return std::isnan(point.y); }

// Where a value lies on an axis, from 0 to 1.
double Share(const Axis& axis, double value) {
  if (!(value > axis.min)) return 0;
  if (value >= axis.max) return 1;
  return axis.is_log ? std::log(value / axis.min) / std::log(axis.max / axis.min)
                     : (value - axis.min) / (axis.max - axis.min);
}

// Draws one chart, with its top left corner at the origin.
class Painter {
 public:
  Painter(const Chart& chart, int width, std::string& svg)
      : chart_(chart), right_(width - kRight), svg_(svg) {}

  void Paint() {
    Text(kLeft, 24, R"(font-size="14" font-weight="600")", chart_.title);
    if (!chart_.note.empty()) Text(kLeft, kNoteBase, R"(fill="#555555")", chart_.note);
    PaintAxes();
    for (const Series& series : chart_.series) PaintSeries(series);
    PaintLegend();
  }

 private:
  static constexpr int kBase = kRowHeight - kBottom;
  static constexpr int kNoteBase = kTop - 10;  // The legend shares the line of the note.

  double X(double value) const { return kLeft + Share(chart_.x, value) * (right_ - kLeft); }
  double Y(double value) const { return kBase - Share(chart_.y, value) * (kBase - kTop); }

  void Text(double x, double y, std::string_view attributes, std::string_view text) {
    svg_ += fmt::format("<text x=\"{:.1f}\" y=\"{:.1f}\" {}>{}</text>\n", x, y, attributes,
                        EscapeMarkup(text));
  }

  void Path(std::string_view steps, std::string_view color, std::string_view attributes) {
    svg_ +=
        fmt::format("<path d=\"{}\" fill=\"none\" stroke=\"{}\" {}/>\n", steps, color, attributes);
  }

  void PaintAxes() {
    std::string grid;
    for (const auto& [value, label] : chart_.x.ticks) {
      grid += fmt::format("M{:.1f} {}V{}", X(value), kTop, kBase);
      if (!label.empty()) Text(X(value), kBase + 17, R"(text-anchor="middle")", label);
    }
    for (const auto& [value, label] : chart_.y.ticks) {
      grid += fmt::format("M{} {:.1f}H{}", kLeft, Y(value), right_);
      Text(kLeft - 7, Y(value) + 4, R"(text-anchor="end")", label);
    }
    Path(grid, "#e3e3e3", "");
    Path(fmt::format("M{} {}V{}H{}", kLeft, kTop, kBase, right_), "#888888", "");
    Text((kLeft + right_) / 2.0, kBase + 36, R"(text-anchor="middle")", chart_.x.title);
    Text(-(kTop + kBase) / 2.0, 18, R"svg(text-anchor="middle" transform="rotate(-90)")svg",
         chart_.y.title);
  }

  void PaintSeries(const Series& series) {
    const std::vector<Point>& points = series.points;
    std::string steps;
    std::string dots;
    for (size_t i = 0; i < points.size(); ++i) {
      if (IsGap(points[i])) continue;
      const double x = X(points[i].x);
      const double y = Y(points[i].y);
      const bool is_first = i == 0 || IsGap(points[i - 1]);
      const bool is_last = i + 1 == points.size() || IsGap(points[i + 1]);
      if (series.stroke == Stroke::kStems) {
        steps += fmt::format("M{:.1f} {:.1f}V{:.1f}", x, Y(0), y);
      } else if (is_first || is_last || !IsLevel(points[i - 1], points[i], points[i + 1])) {
        steps += fmt::format("{}{:.1f} {:.1f}", is_first ? 'M' : 'L', x, y);
      }
      if (series.stroke == Stroke::kStems || (is_first && is_last)) {
        dots += fmt::format("M{:.1f} {:.1f}h0", x, y);
      }
    }
    if (!steps.empty()) Path(steps, ColorOf(series), StyleOf(series));
    if (!dots.empty()) Path(dots, ColorOf(series), R"(stroke-width="4.5" stroke-linecap="round")");
  }

  // Whether all three are drawn at one height, so that the line needs no point in the middle.
  bool IsLevel(Point before, Point middle, Point after) const {
    const auto height = [this](Point point) { return std::round(10 * Y(point.y)); };
    return height(before) == height(middle) && height(middle) == height(after);
  }

  void PaintLegend() {
    constexpr double kCharacterWidth = 6.8;
    double x = right_;
    for (size_t i = chart_.series.size(); i-- > 0;) {
      const Series& series = chart_.series[i];
      if (series.name.empty()) continue;
      x -= kCharacterWidth * static_cast<double>(series.name.size());
      Text(x, kNoteBase, "", series.name);
      Path(fmt::format("M{:.1f} {}h-18", x - 5, kNoteBase - 4), ColorOf(series), StyleOf(series));
      x -= 38;
    }
  }

  static const char* ColorOf(const Series& series) {
    return kColors[series.color % kColors.size()];
  }

  static std::string StyleOf(const Series& series) {
    return fmt::format(R"(stroke-width="1.4" stroke-linejoin="round"{})",
                       series.stroke == Stroke::kDashed ? R"( stroke-dasharray="5 4")" : "");
  }

  const Chart& chart_;
  int right_;
  std::string& svg_;
};

}  // namespace

Axis Axis::Linear(std::string title, double min, double max) {
  Axis axis = {std::move(title), min, max};
  const double rough = max / 7 - min / 7;
  const double decade = std::pow(10, std::floor(std::log10(rough)));
  const double step = decade * (rough <= decade       ? 1
                                : rough <= 2 * decade ? 2
                                : rough <= 5 * decade ? 5
                                                      : 10);
  for (int i = 0; i < 10; ++i) {
    const double value = (std::ceil(min / step) + i) * step;
    if (value <= max + step / 1000) axis.ticks.push_back({value, Label(value, step)});
  }
  return axis;
}

Axis Axis::Log(std::string title, double min, double max) {
  Axis axis = {std::move(title), min, max, true};
  const bool is_wide = max / min > 2000;
  for (auto power = static_cast<int>(std::floor(std::log10(min))); std::pow(10, power) <= max;
       ++power) {
    for (const int digit : {1, 2, 5}) {
      const double value = digit * std::pow(10, power);
      if (value < min || value > max) continue;
      axis.ticks.push_back({value, is_wide && digit != 1 ? "" : Label(value, value)});
    }
  }
  return axis;
}

std::string RenderCharts(std::string_view title, const std::vector<Row>& rows, int width) {
  int top = title.empty() ? 0 : kTitleHeight;
  std::string svg = fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}" )"
      R"(font-family="sans-serif" font-size="12" fill="#222222">)"
      "\n<rect width=\"{0}\" height=\"{1}\" fill=\"white\"/>\n",
      width, top + std::ssize(rows) * kRowHeight);
  if (!title.empty()) {
    svg += fmt::format("<text x=\"14\" y=\"26\" font-size=\"16\" font-weight=\"600\">{}</text>\n",
                       EscapeMarkup(title));
  }
  for (const Row& row : rows) {
    const int chart_width = width / static_cast<int>(row.size());
    for (size_t i = 0; i < row.size(); ++i) {
      svg += fmt::format("<g transform=\"translate({} {})\">\n", i * chart_width, top);
      Painter(row[i], chart_width, svg).Paint();
      svg += "</g>\n";
    }
    top += kRowHeight;
  }
  return svg + "</svg>\n";
}

std::string EscapeMarkup(std::string_view text) {
  return absl::StrReplaceAll(
      Printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

}  // namespace faltung::plot
