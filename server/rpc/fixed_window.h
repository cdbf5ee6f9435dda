// A fixed HTTP/2 flow-control window. By default gRPC lets a client send 4 to 32 MiB ahead on every
// call, and resets calls at random when that fills its quota. Under a cap of 512 MiB, 150 paused
// readers on three connections are enough for that, so admitted streams would not run to their end.
//
// This is the one place that uses a private symbol of gRPC, and only in Debian 12's version 1.51.
// There the public arguments fix the window of each call, but leave that of the whole connection at
// 64 KiB, which is 3 MB/s over a round trip of 20 ms.

#pragma once

#include <grpcpp/server_builder.h>

#include <cstdint>

namespace faltung::rpc {

// Gives each call and each connection this window.
void FixWindow(int32_t bytes, grpc::ServerBuilder& builder);

}  // namespace faltung::rpc
