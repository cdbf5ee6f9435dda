// Two things that gRPC's library can do, but that its headers do not offer.

#ifndef FALTUNG_SERVER_RPC_GRPC_INTERNALS_H_
#define FALTUNG_SERVER_RPC_GRPC_INTERNALS_H_

#include <grpc/grpc.h>
#include <grpcpp/server_builder.h>

#include <cstdint>

namespace faltung::rpc {

// Gives each call and each connection this flow-control window. By default gRPC lets a client send
// 4 to 32 MiB ahead on every call, and cancels calls at random when that fills its quota.
void FixWindow(int32_t bytes, grpc::ServerBuilder& builder);

// The name of the algorithm that the client compresses its requests with, or null.
const char* RequestCompression(grpc_call* call);

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_GRPC_INTERNALS_H_
