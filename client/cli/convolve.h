// faltung convolve: faltung apply with a file as the filter, and with no server to set up.

#pragma once

#include <absl/status/status.h>

#include "client/cli/apply_options.h"
#include "client/cli/filter_source.h"
#include "faltung/client.h"

namespace faltung::cli {

// In both functions, `source` has the files of the first filter, and says how to read any filter
// file.

// Switches go to the server's registered filters, which stay as they are.
absl::Status Convolve(const Client& client, const ApplyOptions& options,
                      const FilterSource& source);

// Starts a PrivateServer. Switches go to other filter files.
absl::Status ConvolvePrivately(const ApplyOptions& options, const FilterSource& source);

}  // namespace faltung::cli
