// gRPC's standard health check, which needs no token.

#pragma once

#include <absl/status/statusor.h>

#include <string>

#include "faltung/client.h"

namespace faltung {

inline constexpr const char* kServing = "SERVING";

// Returns the name of the server's status, such as kServing. It waits for at most 5 seconds.
absl::StatusOr<std::string> AskForHealth(const Client& client);

}  // namespace faltung
