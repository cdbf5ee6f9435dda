// A faltung-server for this process alone, which leaves nothing behind.
//
// It has no file: its socket is abstract, and its store is in memory. Other users could reach such
// a socket, so it demands a token that only this process knows. The kernel kills it when the thread
// that started it ends, however that happens.

#pragma once

#include <absl/status/statusor.h>
#include <sys/types.h>

#include <memory>

#include "faltung/client.h"

namespace faltung::cli {

class PrivateServer {
 public:
  // Runs the faltung-server beside this program, or else the one on the PATH, and returns once it
  // listens. Call it on the main thread, before there are others.
  static absl::StatusOr<std::unique_ptr<PrivateServer>> Start();

  // Kills the server, and waits for its end.
  ~PrivateServer();
  PrivateServer(const PrivateServer&) = delete;
  PrivateServer& operator=(const PrivateServer&) = delete;

  const ClientOptions& connection() const { return connection_; }

 private:
  PrivateServer() = default;

  pid_t pid_ = -1;
  ClientOptions connection_;
};

}  // namespace faltung::cli
