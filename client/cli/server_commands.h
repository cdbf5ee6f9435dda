// The commands that are about a server as a whole: faltung health, and faltung filter copy.

#pragma once

#include <absl/status/status.h>

#include "faltung/client.h"

namespace faltung::cli {

absl::Status CheckHealth(const Client& client);

// Goes on past a filter that cannot be copied, and fails at the end if there was one. Running it
// again copies only what is still missing.
absl::Status CopyFilters(const Client& from, const ClientOptions& to, bool replace);

}  // namespace faltung::cli
