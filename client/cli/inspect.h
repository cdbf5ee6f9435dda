// faltung inspect: says what a filter file or a chain is.

#pragma once

#include <absl/status/status.h>

#include <string>

#include "client/cli/filter_source.h"
#include "client/cli/report.h"

namespace faltung::cli {

struct InspectOptions {
  FilterSource source;
  std::string export_path;  // Empty for no export.
};

// Also plots the filter, unless `plot_path` is empty. It starts a private server only to resample.
absl::Status Inspect(InspectOptions options, Style style, const std::string& plot_path);

}  // namespace faltung::cli
