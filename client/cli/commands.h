// The commands that look after a server: faltung health, and all of faltung filter.

#pragma once

#include <absl/status/status.h>

#include <string>

#include "client/cli/filter_source.h"
#include "client/cli/report.h"
#include "client/filters/design/kaiser.h"
#include "faltung/client.h"

namespace faltung::cli {

struct AddOptions {
  std::string name;
  FilterSource source;
  std::string description;
  bool replace = false;
};

absl::Status AddFilter(const Client& client, const AddOptions& options, Style style);
absl::Status DesignFilter(const Client& client, const std::string& name,
                          const filters::DesignRequest& request, bool replace, Style style);
absl::Status ListFilters(const Client& client, Style style);
// Also plots the filter, unless `plot_path` is empty.
absl::Status ShowFilter(const Client& client, const std::string& name, Style style,
                        const std::string& plot_path, bool analyzes);
// Prints the data of one channel's charts as JSON; see plot::CurvesOf.
absl::Status ShowCurves(const Client& client, const std::string& name, int channel);
absl::Status ExportFilter(const Client& client, const std::string& name, const std::string& path);
absl::Status RemoveFilter(const Client& client, const std::string& name);
// Goes on past a filter that cannot be copied, and fails at the end if there was one. Running it
// again copies only what is still missing.
absl::Status CopyFilters(const Client& from, const ClientOptions& to, bool replace);

absl::Status CheckHealth(const Client& client);

}  // namespace faltung::cli
