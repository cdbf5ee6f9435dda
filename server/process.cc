#include "server/process.h"

#include <absl/synchronization/mutex.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>

#include <algorithm>
#include <csignal>

#include "server/base/process_usage.h"

namespace faltung {
namespace {

constexpr int kTrimBytes = 32 << 20;
// Trimming locks the allocator for milliseconds, which real-time streams can bear only rarely.
constexpr std::chrono::seconds kTrimInterval(2);
// The default is 8 MiB, which a hundred threads would take from a limit on address space.
constexpr size_t kStackBytes = size_t{1} << 20;

sigset_t AwaitedSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
  return signals;
}

void TuneAllocator(int io_threads) {
  const auto is_limited = [](auto resource) {
    rlimit limit{};
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
  };
  // These two limits count addresses, and so the gaps in a heap too, although those take no memory.
  const bool must_save_addresses = is_limited(RLIMIT_AS) || is_limited(RLIMIT_DATA);
  // By default glibc gives the buffer of every large message back to the kernel, and faults it in
  // again for the next. That more than doubles the cost of bulk streams, but it leaves no gaps.
  mallopt(M_MMAP_THRESHOLD, must_save_addresses ? 128 << 10 : 4 << 20);
  mallopt(M_TRIM_THRESHOLD, kTrimBytes);
  // Memory that is free in one arena is of no use to another, and each takes 64 MiB of addresses.
  mallopt(M_ARENA_MAX, must_save_addresses ? 1 : 2 * io_threads);
}

}  // namespace

void PrepareProcess(int io_threads) {
  TuneAllocator(io_threads);
  // Debian's Abseil tracks the order of all gRPC's locks.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);

  pthread_attr_t threads;
  pthread_attr_init(&threads);
  pthread_attr_setstacksize(&threads, kStackBytes);
  pthread_setattr_default_np(&threads);
  pthread_attr_destroy(&threads);

  // Every connection takes a descriptor, and the usual soft limit is 1024.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  // These two become errors of the write that caused them.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const sigset_t signals = AwaitedSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

std::optional<int> WaitForSignal(std::chrono::milliseconds at_most) {
  const sigset_t signals = AwaitedSignals();
  const timespec timeout = {at_most.count() / 1000, at_most.count() % 1000 * 1'000'000};
  const int signal = sigtimedwait(&signals, nullptr, &timeout);
  return signal > 0 ? std::optional(signal) : std::nullopt;
}

void MemoryTrimmer::Update(int64_t reserved_bytes) {
  const int64_t excess = ResidentBytes() - reserved_bytes;
  least_excess_ = std::min(least_excess_, excess);
  const auto now = std::chrono::steady_clock::now();
  if (excess - least_excess_ < kTrimBytes || now < next_trim_) return;
  next_trim_ = now + kTrimInterval;
  malloc_trim(0);
  least_excess_ = ResidentBytes() - reserved_bytes;
}

}  // namespace faltung
