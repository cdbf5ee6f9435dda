#include "client/load/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

#include "client/common/terminal.h"
#include "client/plot/chart.h"

namespace faltung::load {
namespace {

using Json = nlohmann::ordered_json;
using Rows = std::vector<std::pair<std::string, std::string>>;

const char* NounOf(const Load& load) { return load.is_scene() ? "scene" : "stream"; }

double LatencyMs(const Histogram& latency, double share) {
  return Milliseconds(latency.Percentile(share));
}

double TesterCores(const Tally& tally) {
  return tally.chunks == 0 ? 0 : Seconds(tally.cpu_time) / Seconds(tally.elapsed);
}

// Whether the tester was a bottleneck in the reported trial, or in the search's next larger one.
bool IsTesterLimited(const Report& report) {
  const Trial* next = nullptr;
  for (const Trial& trial : report.search) {
    if (trial.load.streams <= report.capacity) continue;
    if (next == nullptr || trial.load.streams < next->load.streams) next = &trial;
  }
  return report.trial.is_tester_limited() || (next != nullptr && next->is_tester_limited());
}

Rows Summarize(const Report& report) {
  const auto& [load, tally] = report.trial;
  Rows rows;
  if (report.capacity) {
    rows.emplace_back("capacity", fmt::format("{} with p99 within a chunk's duration",
                                              Count(*report.capacity, NounOf(load))));
  }
  rows.emplace_back("filter", fmt::format("{}, {}", load.filter.substr(0, load.filter.find('@')),
                                          Count(load.tap_count, "tap")));
  rows.emplace_back(
      "load", fmt::format("{} of {} at {} Hz, {}, for {:.1f} s", Count(load.streams, NounOf(load)),
                          load.is_scene()
                              ? fmt::format("{} people ({} pairs)", load.people, load.pair_count())
                              : Count(load.channels, "channel"),
                          load.rate_hz, load.is_unpaced ? "unpaced" : "in real time",
                          Seconds(tally.elapsed)));
  if (load.batch > 0) rows.back().second += fmt::format(", in batches of {}", load.batch);
  rows.emplace_back(
      "chunks", fmt::format("{} of {} frames ({:.3g} ms); {} late", tally.chunks, load.chunk_frames,
                            Milliseconds(load.chunk_duration()), tally.late_chunks));
  rows.emplace_back("throughput", fmt::format("{:.0f} frames a second, {:.1f} times real time",
                                              report.trial.frames_per_second(),
                                              report.trial.frames_per_second() / load.rate_hz));
  rows.emplace_back("latency",
                    fmt::format("p50 {:.2f} ms, p99 {:.2f} ms, p99.9 {:.2f} ms, max {:.2f} ms",
                                LatencyMs(tally.latency, 0.5), LatencyMs(tally.latency, 0.99),
                                LatencyMs(tally.latency, 0.999), LatencyMs(tally.latency, 1)));
  rows.emplace_back("mismatches", fmt::format("{}, with {} checked", tally.mismatches,
                                              Count(tally.checks, "sample")));
  rows.emplace_back("errors",
                    std::to_string(tally.errors) +
                        (tally.errors > 0 ? "; the first: " + tally.first_error.ToString() : ""));
  if (load.is_real_time) rows.emplace_back("refused", Count(tally.refused, NounOf(load)));
  if (load.resume_seconds > 0) rows.emplace_back("resumes", std::to_string(tally.resumes));
  rows.emplace_back("tester", fmt::format("used {:.2f} cores", TesterCores(tally)));
  if (IsTesterLimited(report)) {
    rows.back().second +=
        " and was itself a bottleneck, so the server may do better. Give it more --threads, or a "
        "machine of its own.";
  }
  return rows;
}

Json ToJson(const Trial& trial) {
  const auto& [load, tally] = trial;
  return {{"streams", load.streams},
          {"batch", load.batch},
          {"people", load.people},
          {"channel_count", load.channels},
          {"chunk_frames", load.chunk_frames},
          {"tap_count", load.tap_count},
          {"seconds", Seconds(tally.elapsed)},
          {"chunks", tally.chunks},
          {"errors", tally.errors},
          {"refused", tally.refused},
          {"resumes", tally.resumes},
          {"mismatches", tally.mismatches},
          {"checked_samples", tally.checks},
          {"late_chunks", tally.late_chunks},
          {"frames_per_second", trial.frames_per_second()},
          {"latency_ms",
           {{"p50", LatencyMs(tally.latency, 0.5)},
            {"p99", LatencyMs(tally.latency, 0.99)},
            {"p999", LatencyMs(tally.latency, 0.999)},
            {"max", LatencyMs(tally.latency, 1)}}},
          {"tester_cores", TesterCores(tally)},
          {"tester_limited", trial.is_tester_limited()}};
}

// Both charts share this axis, which also covers the line at a chunk's duration.
plot::Axis LatencyAxis(const Trial& trial) {
  const double limit = Milliseconds(trial.load.chunk_duration());
  const double least = std::min(limit, LatencyMs(trial.tally.latency, 0.01));
  const double most = std::max(limit, LatencyMs(trial.tally.latency, 1));
  return plot::Axis::Log("latency in ms", std::max(0.001, least / 1.5), std::max(0.01, 1.5 * most));
}

void AddLimit(const Trial& trial, plot::Chart& chart) {
  const double limit = Milliseconds(trial.load.chunk_duration());
  chart.series.push_back({"a chunk's duration",
                          {{chart.x.min, limit}, {chart.x.max, limit}},
                          4,
                          plot::Stroke::kDashed});
}

// The x axis counts nines (90%, 99%, 99.9%), so that the tail gets most of the room.
plot::Chart PercentileChart(const Trial& trial) {
  const Histogram& latency = trial.tally.latency;
  const auto nines = static_cast<int>(
      std::clamp(std::ceil(std::log10(static_cast<double>(latency.count() + 1))), 2.0, 7.0));
  plot::Chart chart = {
      "Latency by percentile", {"share of chunks", 0, 1.0 * nines}, LatencyAxis(trial)};
  chart.x.ticks.push_back({std::log10(2.0), "50%"});
  for (int n = 1; n <= nines; ++n) {
    chart.x.ticks.push_back({1.0 * n, fmt::format("{:.9g}%", 100 * (1 - std::pow(10, -n)))});
  }
  plot::Series& curve = chart.series.emplace_back();
  for (int i = 1; i <= 50 * nines; ++i) {
    curve.points.push_back({i / 50.0, LatencyMs(latency, 1 - std::pow(10, -i / 50.0))});
  }
  AddLimit(trial, chart);
  return chart;
}

plot::Chart TimelineChart(const Trial& trial) {
  const std::vector<Histogram>& timeline = trial.tally.timeline;
  const double step = Seconds(trial.load.step());
  const double end = step * static_cast<double>(std::max<size_t>(1, timeline.size()));
  plot::Chart chart = {"Latency over time",
                       plot::Axis::Linear("seconds, when the chunk was due", 0, end),
                       LatencyAxis(trial)};
  for (const auto& [name, share] : {std::pair{"p50", 0.5}, {"p99", 0.99}, {"max", 1.0}}) {
    plot::Series series = {name, {}, static_cast<int>(chart.series.size())};
    for (size_t i = 0; i < timeline.size(); ++i) {
      if (timeline[i].count() == 0) continue;
      series.points.push_back(
          {step * (static_cast<double>(i) + 0.5), LatencyMs(timeline[i], share)});
    }
    chart.series.push_back(std::move(series));
  }
  AddLimit(trial, chart);
  return chart;
}

std::string HtmlTable(const Rows& rows) {
  std::string html = "<table>\n";
  for (const auto& [name, value] : rows) {
    html += fmt::format("<tr><th>{}</th><td>{}</td></tr>\n", plot::EscapeMarkup(name),
                        plot::EscapeMarkup(value));
  }
  return html + "</table>\n";
}

std::string Outcome(const Trial& trial) {
  if (trial.tally.errors > 0) return trial.tally.first_error.ToString();
  if (trial.tally.mismatches > 0) return "wrong output";
  if (trial.tally.refused > 0) return fmt::format("{} refused", trial.tally.refused);
  return fmt::format("p99 {:.2f} ms, {}", LatencyMs(trial.tally.latency, 0.99),
                     trial.kept_up() ? "kept up" : "fell behind");
}

}  // namespace

std::string DescribeAttempt(const Trial& trial) {
  return fmt::format("{}: {}", Count(trial.load.streams, NounOf(trial.load)), Outcome(trial));
}

std::string ToText(const Report& report) {
  std::string text;
  for (const auto& [name, value] : Summarize(report)) {
    text += fmt::format("{:<12}{}\n", name, Printable(value));
  }
  return text;
}

std::string ToJson(const Report& report) {
  Json json = ToJson(report.trial);
  json["tester_limited"] = IsTesterLimited(report);
  if (report.capacity) json["capacity"] = *report.capacity;
  for (const Trial& trial : report.search) json["search"].push_back(ToJson(trial));
  return json.dump(2) + "\n";
}

std::string ToHtml(const Report& report) {
  std::string html = R"(<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Faltung load test</title>
<style>
body { font: 15px/1.5 sans-serif; color: #222; background: white; max-width: 960px; margin: 2em auto; padding: 0 1em }
th { text-align: left; vertical-align: top; padding-right: 2em; white-space: nowrap }
table { margin-bottom: 1.5em }
svg { max-width: 100%; height: auto }
</style>
<h1>Faltung load test</h1>
)";
  html += HtmlTable(Summarize(report));
  html += plot::RenderCharts("", {{PercentileChart(report.trial)}, {TimelineChart(report.trial)}});
  html += fmt::format(
      "<p>Latency runs from the time a chunk was {} until its last frame came back.</p>\n",
      report.trial.load.is_unpaced ? "queued" : "due to be sent");
  Rows search;
  for (const Trial& trial : report.search) {
    search.emplace_back(Count(trial.load.streams, NounOf(trial.load)), Outcome(trial));
  }
  if (!search.empty()) html += "<h2>The search</h2>\n" + HtmlTable(search);
  return html + "</html>\n";
}

}  // namespace faltung::load
