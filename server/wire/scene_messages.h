// The two messages of a scene that carry samples. A SceneChunk is read where gRPC has put it, and
// Mixes are written in place. Protobuf's own parser would copy the samples, could take thirty times
// a message's size in memory, and would make a muted pair cost half as much as one that is heard.

#pragma once

#include <absl/status/statusor.h>
#include <grpcpp/support/slice.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "server/rpc/call.h"
#include "server/session/scene_config.h"
#include "server/wire/fields.h"
#include "server/wire/response_buffer.h"

namespace faltung::wire {

// Reads the chunk of a MixRequest. The sources' samples point into the request.
absl::StatusOr<session::SceneChunk> ReadChunk(ByteRange request);

// One MixResponse with `mixes`.
class MixesResponse {
 public:
  // Has room for so many listeners with `sample_bytes` in all, or for what a message and the call's
  // memory allow.
  MixesResponse(rpc::Call& call, int64_t listener_count, int64_t sample_bytes, int64_t frame_bytes);

  // Adds a listener, and gives the room for its samples. That is empty if the response is full. It
  // has fewer than `frame_count` frames only if they are too many for a response of their own.
  std::span<std::byte> Add(uint64_t id, int64_t frame_count);
  bool is_full() const { return is_full_; }

  grpc::Slice Finish(int64_t chunk_index, bool continues);

 private:
  ResponseBuffer buffer_;
  int64_t frame_bytes_;
  int64_t size_ = 0;
  bool is_full_ = false;
};

}  // namespace faltung::wire
