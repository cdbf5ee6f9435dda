#include "client/cli/inspect.h"

#include <absl/strings/str_join.h>

#include <optional>

#include "client/common/errors.h"
#include "client/common/private_server.h"
#include "client/filters/files/filter_export.h"

namespace faltung::cli {

absl::Status Inspect(InspectOptions options, Style style, const std::string& plot_path) {
  constexpr double kUsualRateHz = 48'000;
  const int outputs_to_pipe = (plot_path == "-" ? 1 : 0) + (options.export_path == "-" ? 1 : 0);
  if (outputs_to_pipe + (style == Style::kJson ? 1 : 0) > 1)
    return BadUsage("only one of --json, --plot and --export can go to standard output");
  FilterSource& source = options.source;
  std::optional<PrivateServer> server;
  source.reading.resample = [&](const filters::FilterData& filter,
                                double to_hz) -> absl::StatusOr<filters::FilterData> {
    if (!server) {
      ASSIGN_OR_RETURN(server, PrivateServer::Start());
    }
    return Resample(server->client, filter, to_hz);
  };
  source.fallback_rate_hz = kUsualRateHz;
  ASSIGN_OR_RETURN(const filters::FilterData data, LoadFilter(source));
  for (const std::string& path : {plot_path, options.export_path}) {
    if (IsFilterFile(path))
      return BadUsage("{} is one of the filter's files; write to another", path);
  }
  NoteLead(data);
  const v1::Filter filter = DescriptionOf(source.name(), data);
  if (!plot_path.empty()) RETURN_IF_ERROR(Plot(filter, data, plot_path));
  if (!options.export_path.empty())
    RETURN_IF_ERROR(filters::ExportFilter(data, options.export_path));
  if (outputs_to_pipe > 0) return absl::OkStatus();
  Json json = ToJson(filter);
  for (const char* key : {"name", "revision", "direction_count", "description", "create_time"})
    json.erase(key);
  return PrintAnalysis(data, style, json, Describe(filter));
}

}  // namespace faltung::cli
