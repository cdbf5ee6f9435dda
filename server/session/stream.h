// One stream, from bytes in to bytes out: decode, convolve, apply gains, trim, encode.
//
// The caller gives it a chunk, a switch or the end of the input, and then calls Work until
// has_work() is false. One thread at a time, but not always the same: Open and QueueSwitch are
// tasks for a pool, and is_heavy() says when Work should be kept off a thread that serves other
// streams. In steady state Push and Work neither allocate nor lock.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "server/session/config.h"
#include "server/session/context.h"
#include "server/session/decoder.h"
#include "server/session/work.h"

namespace faltung::session {

// What one call of Work gave: whole frames, or the info of a switch, or neither.
struct Progress {
  int64_t bytes = 0;
  std::optional<StreamInfo> info;
};

class Stream {
 public:
  // Streams with consecutive values of `number` spread their large transforms over time. With
  // kCacheOnly, any thread may run this, and it fails unless the stream is small.
  static Task<std::unique_ptr<Stream>> Open(StreamConfig config, const Context& context,
                                            int64_t number = 0, Fetch fetch = Fetch::kMayWait);

  virtual ~Stream() = default;

  virtual const StreamConfig& config() const = 0;
  // The info with which the stream opened.
  virtual const StreamInfo& info() const = 0;
  // The counts so far.
  virtual StreamSummary summary() const = 0;

  // The chunk must stay valid for as long as there is work.
  virtual void Push(Chunk chunk) = 0;
  // A failure leaves the stream as it was, so the switch can be tried again. With kCacheOnly, any
  // thread may run this, and it fails unless it takes microseconds.
  virtual Task<> QueueSwitch(FilterSwitch filter_switch, Fetch fetch) = 0;
  virtual absl::Status EndInput() = 0;

  virtual bool has_work() const = 0;
  virtual bool is_heavy() const = 0;
  // Destroying a small stream is quicker than waking a thread for it. Destroying a large one takes
  // milliseconds.
  virtual bool is_small() const = 0;
  virtual bool is_large() const = 0;

  // For a chunk of `chunk_frames_hint` frames, with the current filter.
  virtual ChunkEstimate EstimateChunk() const = 0;

  virtual int64_t output_frame_bytes() const = 0;
  // The most output frames that the input so far can still give.
  virtual int64_t max_output_frames() const = 0;

  // Does some milliseconds of the work, or less if `out` is full. `out` must have room for a frame
  // unless max_output_frames() is 0. After a failure the stream must not be used again.
  virtual absl::StatusOr<Progress> Work(std::span<std::byte> out) = 0;
};

}  // namespace faltung::session
