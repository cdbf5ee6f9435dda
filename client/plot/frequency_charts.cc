// The charts of a filter over frequency: its magnitude, its phase and its group delay.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "client/plot/filter_plot.h"
#include "client/plot/spectrum.h"

namespace faltung::plot {
namespace {

constexpr double kMinRangeDb = 20;
constexpr double kMaxRangeDb = 120;

struct Extent {
  void Add(double value) {
    least = std::min(least, value);
    greatest = std::max(greatest, value);
  }
  bool is_empty() const { return least > greatest; }

  double least = HUGE_VAL;
  double greatest = -HUGE_VAL;
};

// What the charts of all responses have in common.
struct Scales {
  Axis frequency;
  double rate;  // The sample rate, in the unit of the frequency axis.
  Axis gain;
  Axis phase;
  Axis delay;
  TimeUnit delay_unit;
};

Axis FrequencyAxis(const ImpulseResponse& response, double lowest, double highest) {
  const char* title = response.sample_rate_hz() > 0 ? "Hz" : "cycles per sample";
  if (response.is_complex()) return Axis::Linear(title, lowest, highest);
  Axis axis = Axis::Log(title, lowest, highest);
  // These charts are narrow, so they have room for no more than two decades of full labels.
  if (highest > 150 * lowest || highest < 1) {
    for (Axis::Tick& tick : axis.ticks) {
      if (std::abs(std::remainder(std::log10(tick.value), 1)) > 0.1) tick.label.clear();
    }
  }
  return axis;
}

Axis GainAxis(const Extent& gains) {
  const double top = 10 * std::ceil((gains.greatest + 1) / 10);
  const double bottom = 10 * std::floor(gains.least / 10);
  return Axis::Linear("dB", std::clamp(bottom, top - kMaxRangeDb, top - kMinRangeDb), top);
}

// A correction filter often turns the phase only a little, so it gets a finer scale.
Axis PhaseAxis(double widest_turn) {
  const double limit = widest_turn > 60 ? 180 : 60;
  Axis axis = {"degrees", -1.08 * limit, 1.08 * limit};
  for (const double share : {-1.0, -0.5, 0.0, 0.5, 1.0}) {
    axis.ticks.push_back({share * limit, fmt::format("{:g}", share * limit)});
  }
  return axis;
}

Scales ScalesOf(const ImpulseResponse& any, const std::vector<Spectrum>& spectra) {
  Extent gains;
  Extent delays;
  double widest_turn = 0;
  for (const Spectrum& spectrum : spectra) {
    for (const Band& band : spectrum.bands) {
      if (std::isfinite(band.gain_db)) gains.Add(band.gain_db);
      if (band.group_delay) delays.Add(*band.group_delay);
      if (band.phase) widest_turn = std::max(widest_turn, std::abs(*band.phase));
    }
  }
  if (gains.is_empty()) gains.Add(0);
  if (delays.is_empty()) delays.Add(0);
  // A minimum margin makes a constant delay a flat line with short labels.
  const double margin =
      std::max({1.0, 0.05 * (delays.greatest - delays.least), 0.002 * delays.greatest});
  const TimeUnit unit =
      TimeUnit::For(std::max(-delays.least, delays.greatest) + margin, any.sample_rate_hz());
  const double rate = any.sample_rate_hz() > 0 ? any.sample_rate_hz() : 1;
  return {FrequencyAxis(any, LowestFrequency(any) * rate, rate / 2),
          rate,
          GainAxis(gains),
          PhaseAxis(widest_turn),
          Axis::Linear(unit.name, unit.per_tap * (delays.least - margin),
                       unit.per_tap * (delays.greatest + margin)),
          unit};
}

// For example "15 taps (0.3125 ms)".
std::string DescribeDelay(double taps, double sample_rate_hz) {
  std::string text = fmt::format("{:.10g} {}", taps, taps == 1 ? "tap" : "taps");
  if (sample_rate_hz == 0 || taps == 0) return text;
  const TimeUnit unit = TimeUnit::For(taps, sample_rate_hz);
  return fmt::format("{} ({:.4g} {})", text, taps * unit.per_tap, unit.symbol);
}

Chart MagnitudeChart(const ImpulseResponse& response, const Spectrum& spectrum,
                     const Scales& scales) {
  Series series = {.color = 1};
  for (const Band& band : spectrum.bands) {
    series.points.push_back({band.frequency * scales.rate, band.gain_db});
  }
  return {response.Title("Magnitude"), scales.frequency, scales.gain, {std::move(series)}};
}

Chart PhaseChart(const ImpulseResponse& response, const Spectrum& spectrum, const Scales& scales) {
  Series series = {.color = 2};
  Point last = kGap;
  for (const Band& band : spectrum.bands) {
    Point point = kGap;
    if (band.phase) {
      // Rounding must not make an inverted band flicker between -180 and 180 degrees.
      point = {band.frequency * scales.rate, *band.phase < -179.5 ? 180 : *band.phase};
    }
    // Where the phase wraps, the line leaves at one edge and comes back at the other.
    if (std::abs(point.y - last.y) > 181) {
      const double edge = std::copysign(180, last.y);
      const double share = (edge - last.y) / (point.y + 2 * edge - last.y);
      const double x = std::lerp(last.x, point.x, share);
      series.points.insert(series.points.end(), {{x, edge}, kGap, {x, -edge}});
    }
    series.points.push_back(point);
    last = point;
  }
  std::string note = spectrum.is_smoothed ? "Smoothed" : "";
  if (spectrum.bulk_delay > 0) {
    note += note.empty() ? "Delay of " : "; delay of ";
    note += DescribeDelay(spectrum.bulk_delay, response.sample_rate_hz()) + " removed";
  }
  return {response.Title("Phase"),
          scales.frequency,
          scales.phase,
          {std::move(series)},
          std::move(note)};
}

Chart GroupDelayChart(const ImpulseResponse& response, const Spectrum& spectrum,
                      const Scales& scales) {
  Series series = {.color = 3};
  bool is_constant = true;
  for (const Band& band : spectrum.bands) {
    if (!band.group_delay) {
      series.points.push_back(kGap);
      continue;
    }
    series.points.push_back(
        {band.frequency * scales.rate, *band.group_delay * scales.delay_unit.per_tap});
    if (std::abs(*band.group_delay - spectrum.bulk_delay) > 0.01) is_constant = false;
  }
  std::string note = spectrum.is_smoothed ? "Smoothed" : "";
  if (is_constant) {
    note = "Constant at " + DescribeDelay(spectrum.bulk_delay, response.sample_rate_hz());
  }
  return {response.Title("Group delay"),
          scales.frequency,
          scales.delay,
          {std::move(series)},
          std::move(note)};
}

}  // namespace

std::vector<Row> ChartOverFrequency(const std::vector<ImpulseResponse>& responses) {
  const std::vector<Spectrum> spectra = SpectraOf(responses);
  const Scales scales = ScalesOf(responses.front(), spectra);
  std::vector<Row> rows;
  rows.reserve(responses.size());
  for (size_t i = 0; i < responses.size(); ++i) {
    rows.push_back({MagnitudeChart(responses[i], spectra[i], scales),
                    PhaseChart(responses[i], spectra[i], scales),
                    GroupDelayChart(responses[i], spectra[i], scales)});
  }
  return rows;
}

}  // namespace faltung::plot
