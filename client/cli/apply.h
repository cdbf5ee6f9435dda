// faltung apply: streams a file or a pipe through a filter, in constant memory.

#pragma once

#include <absl/status/statusor.h>

#include <functional>
#include <string>
#include <vector>

#include "client/cli/apply_options.h"
#include "faltung/client.h"

namespace faltung::cli {

// What a filter on the command line stands for.
struct ChosenFilter {
  v1::Filter description;  // Its name is the one that the user knows.
  std::string reference;   // The server's name for the filter. Empty for an inline filter.
  std::vector<double> inline_taps;
  bool is_from_file = false;  // The user named a file, rather than a registered filter.
};

// Finds the filter that an argument names. `signal` is the filter's input, after any upsampling.
using FilterFinder = std::function<absl::StatusOr<ChosenFilter>(const std::string& argument,
                                                                const audio::AudioFormat& signal)>;

// Looks up a reference, which is "name" or "name@revision".
absl::StatusOr<ChosenFilter> FindRegistered(const Client& client, const std::string& reference);

// Finds flags that contradict each other, without a server or any reading.
absl::Status CheckUsage(const ApplyOptions& options);

// The options must have passed CheckUsage. `find_switch` must give registered filters.
absl::Status Apply(const Client& client, const ApplyOptions& options,
                   const FilterFinder& find_first, const FilterFinder& find_switch);

// Checks the usage, and takes all filters from those that the server has registered.
absl::Status Apply(const Client& client, const ApplyOptions& options);

}  // namespace faltung::cli
