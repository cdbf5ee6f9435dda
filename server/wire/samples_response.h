// A response whose samples are written in place, which saves copying them into a protobuf string.

#pragma once

#include <grpcpp/support/slice.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "server/rpc/call.h"

namespace faltung::wire {

class SamplesResponse {
 public:
  // Has room for `frame_count` frames, or for as many as the call's pace and the memory allow.
  SamplesResponse(rpc::Call& call, int64_t frame_count, int64_t frame_bytes);

  std::span<std::byte> room();

  // Gives the first `size` bytes of the room as a ConvolveResponse. The room is gone afterwards.
  grpc::Slice Finish(int64_t size);
  // Gives them as a ConvolveManyResponse with this one response.
  grpc::Slice FinishInBatch(int64_t size, uint64_t stream_id);

 private:
  // Writes a tag and a varint so that they end at `end`, and returns where they start.
  size_t Prepend(size_t end, uint32_t tag, uint64_t value);

  grpc::Slice memory_;
};

}  // namespace faltung::wire
