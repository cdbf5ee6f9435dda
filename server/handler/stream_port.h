// Where one stream's requests come from and its responses go: a Convolve call of its own, or one id
// of a ConvolveMany call. It belongs to one coroutine on the event loop.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "server/base/log.h"
#include "server/base/strand.h"
#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/session/config.h"
#include "server/wire/request.h"

namespace faltung::handler {

class StreamPort {
 public:
  struct Received {
    wire::Request request;
    Reservation parsing_memory;    // For a request other than samples.
    bool is_clip = false;          // Whether the stream's last request has arrived already.
    int64_t next_chunk_bytes = 0;  // For a clip whose next request is a chunk: the size of that.
  };

  StreamPort(Strand& strand, Tenant& tenant, CallNotes& notes)
      : strand_(strand), tenant_(tenant), notes_(notes) {}

  Strand& strand() const { return strand_; }
  Tenant& tenant() const { return tenant_; }
  CallNotes& notes() const { return notes_; }

  // Let go of the previous request first, so that the stream holds no memory while it waits.
  virtual Task<Received> Read() = 0;
  // A hint that the last request will take long to answer.
  virtual void ReadAhead() {}

  // Gives room in a new response for up to `frame_count` frames, and for at least one unless
  // `frame_count` is 0.
  virtual std::span<std::byte> StartSamples(int64_t frame_count, int64_t frame_bytes) = 0;
  // Sends the first `size` bytes of that room, or drops the response if `size` is 0. Sending waits
  // while the client is behind. A response may be put off until the strand waits or flushes.
  virtual Task<> SendSamples(int64_t size) = 0;
  virtual Task<> SendInfo(const session::StreamInfo& info) = 0;

  // Exempts the stream from the idle limit.
  virtual void KeepOpen() = 0;
  // Fails once the client has cancelled the stream, or is gone.
  virtual absl::Status CheckWanted() = 0;

 protected:
  ~StreamPort() = default;

 private:
  Strand& strand_;
  Tenant& tenant_;
  CallNotes& notes_;
};

}  // namespace faltung::handler
