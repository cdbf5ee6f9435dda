// A faltung-server for this process alone, which leaves nothing behind.
//
// It has no file: its socket is abstract, and its store is in memory. Other users could reach such
// a socket, so it demands a token that only this process knows. The kernel kills it when the thread
// that started it ends, however that happens.

#pragma once

#include <absl/status/statusor.h>

#include <memory>

#include "client/common/subprocess.h"
#include "faltung/client.h"

namespace faltung::cli {

struct PrivateServer {
  // Starts the faltung-server beside this program, or else the one on the PATH.
  static absl::StatusOr<PrivateServer> Start();

  std::unique_ptr<Subprocess> process;  // Destroying it kills the server.
  Client client;
};

}  // namespace faltung::cli
