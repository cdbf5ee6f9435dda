#include "server/dsp/memory/buffer.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <new>
#include <thread>

#include "server/dsp/memory/arena.h"

namespace faltung::dsp {
namespace {

static_assert(Arena::kUnit % kAlignment == 0);

// Smaller buffers would leave gaps in the arena that nothing fills.
constexpr size_t kMinArenaBytes = 4 << 10;
// So much freed memory keeps its pages, for the next streams.
constexpr size_t kMaxSpareBytes = 16 << 20;
constexpr size_t kTurnBytes = 2 << 20;

std::atomic<int64_t> buffer_bytes = 0;

Arena& TheArena() {
  static auto* const kArena = new Arena(kMaxSpareBytes);
  return *kArena;
}

size_t ArenaBytes(size_t bytes) { return RoundUp(static_cast<int64_t>(bytes), Arena::kUnit); }

// Calls `work(piece, size)` for the pieces of some memory. For large memory, at most half of the
// cores do this at a time. When hundreds of streams open or end together, their threads would
// otherwise take every core from the threads that answer chunks.
void InTurns(std::byte* memory, size_t bytes, void (*work)(std::byte*, size_t)) {
  if (bytes < kLargeBufferBytes) return work(memory, bytes);
  struct Turns {
    std::mutex mutex;
    std::condition_variable ended;
    unsigned free = std::max(1U, std::thread::hardware_concurrency() / 2);
  };
  static auto* const kTurns = new Turns;
  for (size_t done = 0; done < bytes; done += kTurnBytes) {
    std::unique_lock lock(kTurns->mutex);
    kTurns->ended.wait(lock, [] { return kTurns->free > 0; });
    --kTurns->free;
    lock.unlock();
    work(memory + done, std::min(kTurnBytes, bytes - done));
    lock.lock();
    ++kTurns->free;
    kTurns->ended.notify_one();
  }
}

}  // namespace

void* AllocateZeroed(size_t bytes) {
  auto* const memory = static_cast<std::byte*>(
      bytes < kMinArenaBytes ? ::operator new[](bytes, std::align_val_t{kAlignment})
                             : TheArena().Allocate(ArenaBytes(bytes)));
  if (bytes >= kMinArenaBytes) buffer_bytes += static_cast<int64_t>(ArenaBytes(bytes));
  // Even new pages are written to, so that no chunk has to wait for a page fault.
  InTurns(memory, bytes, [](std::byte* piece, size_t size) { std::memset(piece, 0, size); });
  return memory;
}

void FreeZeroed::operator()(void* memory) const {
  if (bytes < kMinArenaBytes) return ::operator delete[](memory, std::align_val_t{kAlignment});
  buffer_bytes -= static_cast<int64_t>(ArenaBytes(bytes));
  InTurns(static_cast<std::byte*>(memory), ArenaBytes(bytes),
          [](std::byte* piece, size_t size) { TheArena().Free(piece, size); });
}

int64_t ArenaBytesInUse() { return buffer_bytes; }

}  // namespace faltung::dsp
