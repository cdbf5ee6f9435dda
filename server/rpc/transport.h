// gRPC's settings for the server's connections: their limits, flow control and keepalive.

#pragma once

#include <grpcpp/server_builder.h>

#include <cstdint>

#include "server/rpc/message_memory.h"

namespace faltung::rpc {

struct TransportOptions {
  int64_t max_calls;  // How many calls may arrive at once, and all be admitted.
  double idle_seconds;
  double keepalive_seconds;
};

void ConfigureTransport(const TransportOptions& options, const MessageMemory& memory,
                        grpc::ServerBuilder& builder);

}  // namespace faltung::rpc
