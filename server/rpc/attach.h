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
  struct Owner {
    T attachment;
    grpc::Slice slice;
  };
  auto* owner = new Owner{std::move(attachment), std::move(slice)};
  const auto destroy = [](void* done) {
    AnnotateTakeFromGrpc(done);
    delete static_cast<Owner*>(done);
  };
  grpc::Slice attached(const_cast<uint8_t*>(owner->slice.begin()), owner->slice.size(), destroy,
                       owner);
  AnnotateHandToGrpc(owner);
  return attached;
}

}  // namespace faltung::rpc
