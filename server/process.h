// The settings of the server's process, its signals, and its allocator.

#ifndef FALTUNG_SERVER_PROCESS_H_
#define FALTUNG_SERVER_PROCESS_H_

#include <chrono>
#include <cstdint>
#include <optional>

namespace faltung {

// Must come before any thread is started. From then on SIGINT, SIGTERM and SIGHUP have no effect
// but on WaitForSignal.
void PrepareProcess(int io_threads);

std::optional<int> WaitForSignal(std::chrono::milliseconds at_most);

// Gives freed memory back to the system. The allocator would keep it, each arena its own peak.
class MemoryTrimmer {
 public:
  // To be called every now and then, with what the server has reserved.
  void Update(int64_t reserved_bytes);

 private:
  int64_t least_excess_ = INT64_MAX;  // Of resident memory over that, since the last trim.
};

}  // namespace faltung

#endif  // FALTUNG_SERVER_PROCESS_H_
