// The settings of the server's process, its signals, and its allocator.

#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

namespace faltung {

// Must come before any thread is started. From then on SIGINT, SIGTERM and SIGHUP are seen only
// by WaitForSignal.
void PrepareProcess(int io_threads);

std::optional<int> WaitForSignal(std::chrono::milliseconds at_most);

// Gives freed memory back to the system. By itself, each arena of the allocator would keep its
// peak.
class MemoryTrimmer {
 public:
  // Call this every now and then, with the bytes that the server has reserved.
  void Update(int64_t reserved_bytes);

 private:
  // The least by which resident memory has exceeded the reserved bytes since the last trim.
  int64_t least_excess_ = INT64_MAX;
  std::chrono::steady_clock::time_point next_trim_;
};

}  // namespace faltung
