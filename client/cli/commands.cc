#include "client/cli/commands.h"

#include <fmt/ranges.h>
#include <google/protobuf/util/time_util.h>

#include <algorithm>
#include <array>
#include <future>
#include <map>
#include <utility>
#include <vector>

#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/health.h"
#include "client/common/terminal.h"
#include "client/filters/files/filter_export.h"
#include "client/filters/frequency_response.h"
#include "client/plot/curves.h"

namespace faltung::cli {
namespace {

using google::protobuf::util::TimeUtil;

absl::StatusOr<v1::Filter> Register(const Client& client, const std::string& name,
                                    const filters::FilterData& data, const std::string& description,
                                    bool replace) {
  FilterOptions options = {data.channel_count, data.input_count, data.sample_rate_hz, description,
                           replace};
  for (int64_t i = 0; i < data.direction_count(); ++i) {
    v1::Direction& direction = options.directions.emplace_back();
    direction.set_azimuth_degrees(data.angles[2 * i]);
    direction.set_elevation_degrees(data.angles[2 * i + 1]);
  }
  absl::StatusOr<v1::Filter> filter = client.RegisterFilter(name, data.taps, options);
  if (!absl::IsAlreadyExists(filter.status())) return filter;
  return WithAdvice(filter.status(), "The flag for that is --replace.");
}

std::string DescribeDesign(const filters::DesignRequest& request) {
  constexpr std::array kKinds = {"low-pass", "high-pass", "band-pass", "band-stop"};
  return fmt::format("{} at {} Hz, with a transition of {} Hz and {} dB",
                     kKinds.at(static_cast<size_t>(request.kind)),
                     fmt::join(request.cutoffs_hz, " and "), request.transition_hz,
                     request.attenuation_db);
}

// Gives an UNKNOWN status, so that AdviseOnConnection adds no advice about the source server.
absl::Status AtDestination(const absl::Status& status, const ClientOptions& to) {
  return absl::UnknownError(fmt::format("the destination {}: {}", to.address, status.ToString()));
}

// Whether the next filter would fare no better.
bool IsFatal(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsUnauthenticated(status) ||
         absl::IsPermissionDenied(status);
}

absl::Status RegisterCopy(const Client& client, const DownloadedFilter& download, bool replace) {
  const v1::Filter& filter = download.filter;
  ASSIGN_OR_RETURN(
      const v1::Filter copy,
      client.RegisterFilter(filter.name(), download.taps,
                            {filter.channel_count(), filter.input_count(), filter.sample_rate_hz(),
                             filter.description(), replace, download.directions}));
  if (copy.revision() == filter.revision()) return absl::OkStatus();
  return absl::DataLossError("the copy has another revision");
}

}  // namespace

absl::Status AddFilter(const Client& client, const AddOptions& options, Style style) {
  ASSIGN_OR_RETURN(const filters::FilterData data, LoadFilter(client, options.source));
  NoteLead(data);
  // A deferred task that nobody asks for never runs.
  const bool shows_gain = style != Style::kJson && data.direction_count() == 0;
  auto peak_gain = std::async(shows_gain ? std::launch::async : std::launch::deferred,
                              [&data] { return filters::PeakGain(data); });
  ASSIGN_OR_RETURN(const v1::Filter filter,
                   Register(client, options.name, data, options.description, options.replace));
  if (data.channel_count == 4 && data.input_count == 0 && !data.is_set_up &&
      !options.source.input_count) {
    Notify(Info(
        "these 4 channels are registered as they are, for mono or 4-channel input, as Ambisonics "
        "needs. If they are true stereo (LL LR RL RR), add them again with --inputs 2 --replace."));
  }
  if (style == Style::kJson) return PrintJson(ToJson(filter));
  Table table = Describe(filter);
  table.push_back({"peak tap", fmt::format("{:.6g}", filters::PeakTap(data))});
  if (shows_gain) table.push_back({"peak gain", Decibels(peak_gain.get())});
  return PrintTable(table);
}

absl::Status DesignFilter(const Client& client, const std::string& name,
                          const filters::DesignRequest& request, bool replace, Style style) {
  ASSIGN_OR_RETURN(const v1::FilterLimits limits, client.GetFilterLimits());
  ASSIGN_OR_RETURN(
      filters::Design design,
      filters::DesignFilter(request, std::min(limits.max_tap_count(), limits.max_value_count())));
  const filters::FilterData data = {.taps = std::move(design.taps),
                                    .sample_rate_hz = request.rate_hz};
  ASSIGN_OR_RETURN(const v1::Filter filter,
                   Register(client, name, data, DescribeDesign(request), replace));
  if (style == Style::kJson) return PrintJson(ToJson(filter));
  const double delay = static_cast<double>(data.tap_count() - 1) / 2;
  Table table = Describe(filter);
  table.push_back(
      {"delay", fmt::format("{} frames ({:.3f} ms)", delay, 1000 * delay / request.rate_hz)});
  table.push_back({"ripple", fmt::format("{:.2g} dB", design.ripple_db)});
  table.push_back({"attenuation", fmt::format("{:.1f} dB", design.attenuation_db)});
  return PrintTable(table);
}

absl::Status ListFilters(const Client& client, Style style) {
  ASSIGN_OR_RETURN(const std::vector<v1::Filter> filters, client.ListFilters(Banks::kInclude));
  if (style == Style::kJson) {
    Json list = Json::array();
    for (const v1::Filter& filter : filters) list.push_back(ToJson(filter));
    return PrintJson(list);
  }
  if (filters.empty()) {
    Notify(Info("there are no filters yet; add one with 'faltung filter add NAME FILE'"));
    return absl::OkStatus();
  }
  Table table = {{"NAME", "TAPS", "CHANNELS", "RATE", "LENGTH", "DESCRIPTION"}};
  for (const v1::Filter& filter : filters) {
    table.push_back({filter.name(), std::to_string(filter.tap_count()), ChannelsOf(filter),
                     RateOf(filter), LengthOf(filter), filter.description()});
  }
  return PrintTable(table);
}

absl::Status ShowFilter(const Client& client, const std::string& name, Style style,
                        const std::string& plot_path, bool analyzes) {
  const absl::StatusOr<v1::Filter> filter = client.GetFilter(name);
  RETURN_IF_ERROR(SuggestNames(filter.status(), client, name));
  Table table = Describe(*filter);
  table.push_back({"created", TimeUtil::ToString(filter->create_time())});
  if (analyzes || !plot_path.empty()) {
    ASSIGN_OR_RETURN(const filters::FilterData data, Download(client, name));
    if (!plot_path.empty()) RETURN_IF_ERROR(Plot(*filter, data, plot_path));
    if (plot_path == "-") return absl::OkStatus();
    if (analyzes) return PrintAnalysis(data, style, ToJson(*filter), table);
  }
  return style == Style::kJson ? PrintJson(ToJson(*filter)) : PrintTable(table);
}

absl::Status ShowCurves(const Client& client, const std::string& name, int channel) {
  ASSIGN_OR_RETURN(const filters::FilterData data, Download(client, name));
  const std::vector<plot::ImpulseResponse> responses = plot::ImpulseResponse::AllOf(data);
  if (channel >= data.channel_count)
    return BadInput("{} has {}, which count from 0", name, Count(data.channel_count, "channel"));
  // The four channels of a complex filter are one response.
  return Print(plot::CurvesOf(responses[channel % responses.size()]) + "\n");
}

absl::Status ExportFilter(const Client& client, const std::string& name, const std::string& path) {
  ASSIGN_OR_RETURN(const filters::FilterData data, Download(client, name, Banks::kInclude));
  return filters::ExportFilter(data, path);
}

absl::Status RemoveFilter(const Client& client, const std::string& name) {
  return SuggestNames(client.DeleteFilter(name), client, name);
}

absl::Status CheckHealth(const Client& client) {
  ASSIGN_OR_RETURN(const std::string health, AskForHealth(client));
  RETURN_IF_ERROR(Print(health + "\n"));
  if (health == kServing) return absl::OkStatus();
  return absl::UnknownError("the server takes no new calls");
}

absl::Status CopyFilters(const Client& from, const ClientOptions& to, bool replace) {
  const Client destination(to);
  ASSIGN_OR_RETURN(const std::vector<v1::Filter> filters, from.ListFilters(Banks::kInclude));
  const absl::StatusOr<std::vector<v1::Filter>> present = destination.ListFilters(Banks::kInclude);
  if (!present.ok()) return AtDestination(present.status(), to);
  std::map<std::string, std::string> revisions;
  for (const v1::Filter& filter : *present) revisions[filter.name()] = filter.revision();

  int64_t copied = 0;
  int64_t failed = 0;
  StatusLine line;
  for (const v1::Filter& filter : filters) {
    if (!filter.revision().empty() && revisions[filter.name()] == filter.revision()) continue;
    line.Show("copying " + Printable(filter.name()));
    const absl::StatusOr<DownloadedFilter> download =
        from.DownloadFilter(filter.name(), Banks::kInclude);
    const absl::Status status =
        download.ok() ? RegisterCopy(destination, *download, replace) : download.status();
    if (IsFatal(status)) return download.ok() ? AtDestination(status, to) : status;
    if (!status.ok())
      Complain(fmt::format("cannot copy {}: {}", filter.name(), std::string(status.message())));
    ++(status.ok() ? copied : failed);
  }
  line.Show("");
  RETURN_IF_ERROR(Print(fmt::format("copied {}; {} there already\n", Count(copied, "filter"),
                                    std::ssize(filters) - copied - failed)));
  if (failed == 0) return absl::OkStatus();
  return absl::UnknownError(fmt::format("{} could not be copied", Count(failed, "filter")));
}

}  // namespace faltung::cli
