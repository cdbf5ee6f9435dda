// A faltung-server for this process alone, which leaves nothing behind.
//
// It has no file: its socket is abstract, and its store is in memory. Other users could reach such
// a socket, so it demands a token that only this process knows. The kernel kills it when the thread
// that started it ends, however that happens.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include "faltung/client.h"

namespace faltung::cli {

// Starts the faltung-server beside this program, or else the one on the PATH, runs `job` with a
// client of that server, and kills the server.
absl::Status WithPrivateServer(absl::FunctionRef<absl::Status(const Client&)> job);

}  // namespace faltung::cli
