// faltung apply and faltung convolve: they stream files or a pipe through a filter, in constant
// memory. The first filter is a registered one for apply, and comes from files for convolve.

#pragma once

#include <absl/status/status.h>

#include "client/cli/apply_options.h"
#include "faltung/client.h"

namespace faltung::cli {

// Switches go to the server's registered filters, which stay as they are.
absl::Status Apply(const Client& client, const ApplyOptions& options);

// Starts a private server. Switches go to other filter files.
absl::Status ConvolvePrivately(ApplyOptions options);

}  // namespace faltung::cli
