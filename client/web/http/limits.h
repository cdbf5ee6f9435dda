// What one visitor, and all of them together, may take of the gateway.

#pragma once

#include <chrono>
#include <cstdint>

namespace faltung::web {

using Clock = std::chrono::steady_clock;

inline Clock::time_point SecondsFromNow(double seconds) {
  return Clock::now() + std::chrono::ceil<Clock::duration>(std::chrono::duration<double>(seconds));
}

inline constexpr int kMaxHeaderBytes = 32 << 10;
inline constexpr int kMaxMessageBytes = 16 << 20;  // Of a WebSocket, as of a gRPC request.

// Those that flags can change.
struct Limits {
  int max_connections = 2048;
  int max_jobs = 32;
  int64_t max_body_bytes = int64_t{2} << 30;
  int64_t max_output_bytes = int64_t{8} << 30;
  double job_seconds = 300;
  double timeout_seconds = 30;
  double idle_seconds = 600;
  double drain_seconds = 30;
};

}  // namespace faltung::web
