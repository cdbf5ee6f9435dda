// Ties an object to the bytes of a message, which gRPC frees on any thread once it has sent them.

#pragma once

#include <grpcpp/support/slice.h>

#include <cstdint>
#include <utility>

#include "server/rpc/tsan_annotations.h"

namespace faltung::rpc {

// Gives a slice of the same bytes, which keeps `attachment` for as long as any copy of it lives.
template <typename T>
grpc::Slice Attach(grpc::Slice slice, T attachment) {
  struct Holder {
    T attachment;
    grpc::Slice slice;
  };
  auto* holder = new Holder{std::move(attachment), std::move(slice)};
  const auto destroy = [](void* done) {
    AnnotateTakeFromGrpc(done);
    delete static_cast<Holder*>(done);
  };
  grpc::Slice attached(const_cast<uint8_t*>(holder->slice.begin()), holder->slice.size(), destroy,
                       holder);
  AnnotateHandToGrpc(holder);
  return attached;
}

}  // namespace faltung::rpc
