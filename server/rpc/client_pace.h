// How fast a client reads, as measured by the responses that its gRPC takes. The event loop notes
// the responses, and the supervisor's thread notes stalls: responses that have waited for about a
// tenth of a second.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <utility>

#include "server/rpc/message_sizes.h"

namespace faltung::rpc {

class ClientPace {
 public:
  // The most that a client's gRPC takes in ahead of the program that reads.
  static constexpr int64_t kMaxBufferedBytes = 16 << 20;

  // A response is about to be sent, so the client has taken the one before it.
  void NoteResponse(int64_t bytes) { taken_bytes_ += std::exchange(last_response_bytes_, bytes); }
  void NoteStall() { taken_at_stall_ = taken_bytes_.load(); }

  int64_t taken_bytes() const { return taken_bytes_; }

  // A slow reader gets small responses, so that little memory waits for it.
  int64_t max_response_bytes() const {
    return std::clamp(prompt_bytes() / kGrowthDivisor, kSmallMessageBytes, kMaxResponseBytes);
  }
  // Whether the client has stalled lately.
  bool is_slow() const { return prompt_bytes() < kInitialBytes; }

  // Whether a call whose last request had this size waits in line for memory before its next. A
  // client that has taken more without a stall than its buffers could hold is surely reading. Its
  // next request will be freed at once, so it need not wait behind clients that do not read.
  bool MustQueueAfter(int64_t request_bytes) const {
    const bool is_reading = prompt_bytes() > kInitialBytes + kMaxBufferedBytes;
    return request_bytes > (is_reading ? 2 << 20 : kMinWindowBytes);
  }

 private:
  // Responses grow slowly, because a client's buffers take the first megabytes however it reads. A
  // new call counts as having taken kInitialBytes, so that its first responses have 256 KiB.
  static constexpr int64_t kGrowthDivisor = 32;
  static constexpr int64_t kInitialBytes = kGrowthDivisor * (256 << 10);

  // What the client has taken since its last stall.
  int64_t prompt_bytes() const { return taken_bytes_ - taken_at_stall_; }

  int64_t last_response_bytes_ = 0;
  std::atomic<int64_t> taken_bytes_ = 0;
  std::atomic<int64_t> taken_at_stall_ = -kInitialBytes;
};

}  // namespace faltung::rpc
