// Chooses how large a stream's responses may be. A slow reader gets small ones, so that little
// memory waits for it, and so that the server can see that it is still reading.

#ifndef FALTUNG_SERVER_RPC_RESPONSE_SIZE_H_
#define FALTUNG_SERVER_RPC_RESPONSE_SIZE_H_

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "server/rpc/message_sizes.h"

namespace faltung::rpc {

class ResponseSize {
 public:
  int64_t limit() const {
    return std::clamp(prompt_bytes_ / kGrowthDivisor, kSmallMessageBytes, kMaxResponseBytes);
  }

  bool is_client_slow() const { return prompt_bytes_ < kInitialBytes; }

  // For each response, with how long it had to wait for the one before.
  void Note(int64_t bytes, std::chrono::nanoseconds wait) {
    prompt_bytes_ = wait > kLongWait ? 0 : prompt_bytes_ + bytes;
  }

 private:
  static constexpr std::chrono::milliseconds kLongWait{100};
  // The limit starts at 256 KiB and grows slowly, because the first megabytes go into the client's
  // buffers however slowly it reads.
  static constexpr int64_t kGrowthDivisor = 32;
  static constexpr int64_t kInitialBytes = kGrowthDivisor * (256 << 10);

  int64_t prompt_bytes_ = kInitialBytes;  // Sent since the last long wait.
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_RESPONSE_SIZE_H_
