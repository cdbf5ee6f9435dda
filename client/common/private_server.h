// A faltung-server for this process alone. Its socket is abstract, so it has no file. The kernel
// kills the server when the thread that started it ends, however that happens.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "client/common/subprocess.h"
#include "faltung/client.h"

namespace faltung {

struct PrivateServer {
  // Starts a server whose store is in memory. Other users could reach its socket, so it demands a
  // token that only `client` has.
  static absl::StatusOr<PrivateServer> Start();

  // Starts a server on this store, or on the default one if that is empty. It takes FALTUNG_STORE
  // and FALTUNG_TOKEN_FILE from the environment, and without the latter it is open to local users.
  static absl::StatusOr<PrivateServer> StartOnStore(const std::string& store);

  std::unique_ptr<Subprocess> process;  // Destroying it kills the server.
  std::string address;
  Client client;
};

}  // namespace faltung
