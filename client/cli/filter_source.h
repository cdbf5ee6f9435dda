// Gets a filter from the files and flags of faltung filter add or faltung convolve, or from a
// server.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "faltung/client.h"

namespace faltung::cli {

enum class Normalization { kNone, kPeak, kEnergy };

struct FilterSource {
  std::vector<std::string> files;  // Their channels, in this order, are the filter's.
  filters::FilterFileOptions reading;
  std::optional<double> sample_rate_hz;  // In place of the file's.
  std::optional<int> input_count;
  Normalization normalization = Normalization::kNone;
};

// Reads the files, within the limits of the client's server, and prints the readers' notices.
absl::StatusOr<filters::FilterData> LoadFilter(const Client& client, const FilterSource& source);

absl::StatusOr<filters::FilterData> Download(const Client& client, const std::string& name);

}  // namespace faltung::cli
