// A response whose samples are written in place, which saves copying them into a protobuf string.
// The content goes into room() first, and the fields around it are then put before it.

#pragma once

#include <grpcpp/support/slice.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "server/rpc/call.h"

namespace faltung::wire {

// Writes a tag and a varint, which is the field's value or its length. Returns their end.
std::byte* WriteField(uint32_t tag, uint64_t value, std::byte* out);

class ResponseBuffer {
 public:
  // Has room for `count` units, such as frames, or for as many as the call's memory and a message
  // of `max_bytes` allow.
  ResponseBuffer(rpc::Call& call, int64_t count, int64_t unit_bytes, int64_t max_bytes);

  std::span<std::byte> room();

  // These give the first `size` bytes of the room as the samples of a ConvolveResponse, or of a
  // ConvolveManyResponse with this one response. The room is gone afterwards.
  grpc::Slice Finish(int64_t size);
  grpc::Slice FinishInBatch(int64_t size, uint64_t stream_id);

  // The steps for any other message. Keep starts with the first `size` bytes of the room. Enclose
  // makes all bytes so far the content of a field.
  void Keep(int64_t size);
  void Prepend(uint32_t tag, uint64_t value);
  void Enclose(int field_number);
  grpc::Slice Take();

 private:
  grpc::Slice memory_;
  size_t begin_ = 0;  // The message so far, within memory_.
  size_t end_ = 0;
};

}  // namespace faltung::wire
