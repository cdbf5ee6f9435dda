#include "client/cli/report.h"

#include <fmt/ranges.h>
#include <google/protobuf/util/time_util.h>

#include <algorithm>
#include <cmath>
#include <future>
#include <optional>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"
#include "client/filters/frequency_response.h"
#include "client/plot/filter_plot.h"
#include "client/plot/room.h"

namespace faltung::cli {
namespace {

// For a matrix, a row for each output that says which inputs reach it.
void AddRouting(const filters::FilterData& data, Table& table) {
  for (int output = 0; data.input_count > 0 && output < data.output_count(); ++output) {
    std::vector<int> inputs;
    for (int input = 0; input < data.input_count; ++input) {
      if (!data.IsSilent(input * data.output_count() + output)) inputs.push_back(input);
    }
    table.push_back({fmt::format("output {}", output),
                     inputs.empty() ? "silent"
                                    : fmt::format("from input{} {}", inputs.size() > 1 ? "s" : "",
                                                  fmt::join(inputs, ", "))});
  }
}

// Leaves out the bands that have no decay time.
absl::Status PrintRoom(const std::vector<plot::RoomFigures>& room) {
  const auto cell = [](std::optional<double> figure, int decimals, const char* unit) {
    return figure ? fmt::format("{:.{}f} {}", *figure, decimals, unit) : "-";
  };
  Table table = {{"CHANNEL", "BAND", "EDT", "T20", "T30", "C50", "C80"}};
  for (const plot::RoomFigures& band : room) {
    if (!band.edt_s && !band.t20_s && !band.t30_s) continue;
    table.push_back({std::to_string(band.channel), fmt::format("{} Hz", band.band_hz),
                     cell(band.edt_s, 2, "s"), cell(band.t20_s, 2, "s"), cell(band.t30_s, 2, "s"),
                     cell(band.c50_db, 1, "dB"), cell(band.c80_db, 1, "dB")});
  }
  if (table.size() == 1) return absl::OkStatus();
  RETURN_IF_ERROR(Print("\n"));
  return PrintTable(table);
}

Json RoomToJson(const std::vector<plot::RoomFigures>& room) {
  const auto or_null = [](std::optional<double> figure) { return figure ? Json(*figure) : Json(); };
  Json list = Json::array();
  for (const plot::RoomFigures& band : room) {
    list.push_back({{"channel", band.channel},
                    {"band_hz", band.band_hz},
                    {"edt_s", or_null(band.edt_s)},
                    {"t20_s", or_null(band.t20_s)},
                    {"t30_s", or_null(band.t30_s)},
                    {"c50_db", or_null(band.c50_db)},
                    {"c80_db", or_null(band.c80_db)}});
  }
  return list;
}

}  // namespace

absl::Status Print(std::string_view text) { return WriteTextFile("-", text); }

// Prints only ASCII, so that no character of a description can act on a terminal.
absl::Status PrintJson(const Json& json) { return Print(json.dump(2, ' ', true) + "\n"); }

Json ToJson(const v1::Filter& filter) {
  return {{"name", filter.name()},
          {"revision", filter.revision()},
          {"tap_count", filter.tap_count()},
          {"channel_count", filter.channel_count()},
          {"input_count", filter.input_count()},
          {"direction_count", filter.direction_count()},
          {"sample_rate_hz", filter.sample_rate_hz()},
          {"description", filter.description()},
          {"create_time", google::protobuf::util::TimeUtil::ToString(filter.create_time())}};
}

std::string ChannelsOf(const v1::Filter& filter) {
  if (filter.direction_count() > 0)
    return fmt::format("2 (a bank of {})", Count(filter.direction_count(), "direction"));
  if (filter.input_count() == 0) return std::to_string(filter.channel_count());
  return fmt::format("{} ({} in, {} out)", filter.channel_count(), filter.input_count(),
                     filter.channel_count() / filter.input_count());
}

std::string RateOf(const v1::Filter& filter) {
  return filter.sample_rate_hz() > 0 ? fmt::format("{} Hz", filter.sample_rate_hz()) : "any";
}

std::string LengthOf(const v1::Filter& filter) {
  if (filter.sample_rate_hz() == 0) return "-";
  return fmt::format("{:.4g} s", static_cast<double>(filter.tap_count()) / filter.sample_rate_hz());
}

absl::Status PrintTable(const Table& table) {
  std::vector<size_t> widths(table.front().size());
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) {
      text += fmt::format("{:<{}}  ", Printable(row[i]), widths[i]);
    }
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return Print(text);
}

Table Describe(const v1::Filter& filter) {
  Table table = {{"name", filter.name()},
                 {"taps", std::to_string(filter.tap_count())},
                 {"channels", ChannelsOf(filter)},
                 {"rate", RateOf(filter)}};
  if (!filter.revision().empty()) table.insert(table.begin() + 1, {"revision", filter.revision()});
  table.push_back(
      {"length", filter.sample_rate_hz() > 0 ? LengthOf(filter) : "depends on the rate"});
  if (!filter.description().empty()) table.push_back({"description", filter.description()});
  return table;
}

v1::Filter DescriptionOf(const std::string& name, const filters::FilterData& data) {
  v1::Filter filter;
  filter.set_name(name);
  filter.set_tap_count(data.tap_count());
  filter.set_channel_count(data.channel_count);
  filter.set_input_count(data.input_count);
  filter.set_sample_rate_hz(data.sample_rate_hz);
  return filter;
}

absl::Status PrintAnalysis(const filters::FilterData& data, Style style, Json json, Table table) {
  auto peak_gain = std::async([&data] { return filters::PeakGain(data); });
  const std::vector<plot::RoomFigures> room = plot::MeasureRoom(data);
  const int64_t onset = filters::OnsetTap(data);
  if (style == Style::kJson) {
    json["peak_gain_db"] = 20 * std::log10(peak_gain.get());  // Silence gives null.
    json["onset_frame"] = onset;
    json["room"] = RoomToJson(room);
    return PrintJson(json);
  }
  table.push_back({"peak gain", Decibels(peak_gain.get())});
  table.push_back({"onset", fmt::format("frame {}", onset)});
  if (data.sample_rate_hz > 0)
    table.back().back() +=
        fmt::format(" ({:.2f} ms)", 1000 * static_cast<double>(onset) / data.sample_rate_hz);
  AddRouting(data, table);
  RETURN_IF_ERROR(PrintTable(table));
  return PrintRoom(room);
}

absl::Status Plot(const v1::Filter& filter, const filters::FilterData& data,
                  const std::string& path) {
  std::string title =
      fmt::format("{}: {}", Printable(filter.name()), Count(data.tap_count(), "tap"));
  if (data.sample_rate_hz > 0) title += " at " + RateOf(filter);
  if (!filter.description().empty()) title += ", " + Excerpt(filter.description());
  return WriteTextFile(path, plot::PlotFilter(title, data));
}

}  // namespace faltung::cli
