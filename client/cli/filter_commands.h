// faltung filter add, list, show, export and remove.

#ifndef FALTUNG_CLIENT_CLI_FILTER_COMMANDS_H_
#define FALTUNG_CLIENT_CLI_FILTER_COMMANDS_H_

#include <absl/status/status.h>

#include <optional>
#include <string>

#include "client/filters/filter_data.h"
#include "faltung/client.h"

namespace faltung::cli {

enum class Normalization { kNone, kPeak, kEnergy };
enum class Style { kText, kJson };

struct AddOptions {
  std::string name;
  std::string file;
  std::string right_file;  // If not empty, the two are mono, and make a stereo filter.
  filters::FilterFileOptions reading;
  std::string description;
  bool replace = false;
  std::optional<double> sample_rate_hz;  // In place of the file's.
  std::optional<int> input_count;
  Normalization normalization = Normalization::kNone;
};

absl::Status AddFilter(const Client& client, const AddOptions& options);
absl::Status ListFilters(const Client& client, Style style);
// Also draws it, unless `plot_path` is empty.
absl::Status ShowFilter(const Client& client, const std::string& name, Style style,
                        const std::string& plot_path);
absl::Status ExportFilter(const Client& client, const std::string& name, const std::string& path);
absl::Status RemoveFilter(const Client& client, const std::string& name);

}  // namespace faltung::cli

#endif  // FALTUNG_CLIENT_CLI_FILTER_COMMANDS_H_
