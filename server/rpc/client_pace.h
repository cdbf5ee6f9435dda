// What can be told about how fast a stream's client reads, from how its responses are taken.
//
// A client's gRPC takes in megabytes at once, and may ask for more only when its program has read
// most of them. So a player that reads steadily can leave a response waiting for a long time.

#ifndef FALTUNG_SERVER_RPC_CLIENT_PACE_H_
#define FALTUNG_SERVER_RPC_CLIENT_PACE_H_

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "server/rpc/message_sizes.h"

namespace faltung::rpc {

class ClientPace {
 public:
  using Clock = std::chrono::steady_clock;

  // A client that reads at least as fast as all its streams play counts as reading.
  void AddBytesPerSecond(double change) { bytes_per_second_ += change; }

  // For each response, with when it was ready and when the one before it had gone.
  void Note(int64_t bytes, Clock::time_point ready, Clock::time_point now) {
    prompt_bytes_ = now - ready > kLongWait ? 0 : prompt_bytes_ + bytes;
    busy_until_ = std::min(std::max(busy_until_, now) + TimeToRead(bytes),
                           now + TimeToRead(kMaxBufferedBytes));
  }

  // A slow reader gets small responses, so that little memory waits for it.
  int64_t max_response_bytes() const {
    return std::clamp(prompt_bytes_ / kGrowthDivisor, kSmallMessageBytes, kMaxResponseBytes);
  }
  bool is_slow() const { return prompt_bytes_ < kInitialBytes; }
  // After a larger request, the call waits its turn for memory. A client that has taken more
  // without a pause than its buffers could hold will free its next request at once, and need not
  // queue behind those who will not.
  int64_t max_unqueued_bytes() const {
    return prompt_bytes_ > kInitialBytes + kMaxBufferedBytes ? 2 << 20 : kMinWindowBytes;
  }

  // Until then it may still be reading what it has been sent.
  Clock::time_point busy_until() const { return busy_until_; }

 private:
  static constexpr std::chrono::milliseconds kLongWait{100};
  static constexpr double kMinBytesPerSecond = 16000;
  static constexpr int64_t kMaxBufferedBytes = 16 << 20;
  // Responses start at 256 KiB and grow slowly, because the first megabytes prove nothing.
  static constexpr int64_t kGrowthDivisor = 32;
  static constexpr int64_t kInitialBytes = kGrowthDivisor * (256 << 10);

  Clock::duration TimeToRead(int64_t bytes) const {
    return std::chrono::ceil<Clock::duration>(std::chrono::duration<double>(
        static_cast<double>(bytes) / std::max(bytes_per_second_, kMinBytesPerSecond)));
  }

  double bytes_per_second_ = 0;
  int64_t prompt_bytes_ = kInitialBytes;  // Sent since the last long wait.
  Clock::time_point busy_until_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_CLIENT_PACE_H_
