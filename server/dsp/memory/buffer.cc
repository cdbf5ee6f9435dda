#include "server/dsp/memory/buffer.h"

#include <atomic>
#include <cstring>
#include <new>

#include "server/dsp/memory/arena.h"

namespace faltung::dsp {
namespace {

static_assert(Arena::kUnit % kAlignment == 0);

// Smaller buffers would leave gaps in the arena that nothing fills.
constexpr size_t kMinArenaBytes = 4 << 10;
// So much freed memory keeps its pages, for the next streams.
constexpr size_t kMaxSpareBytes = 16 << 20;

std::atomic<int64_t> buffer_bytes = 0;

Arena& TheArena() {
  static auto* const kArena = new Arena(kMaxSpareBytes);
  return *kArena;
}

size_t ArenaBytes(size_t bytes) { return RoundUp(static_cast<int64_t>(bytes), Arena::kUnit); }

}  // namespace

void* AllocateZeroed(size_t bytes) {
  auto* const memory = static_cast<std::byte*>(
      bytes < kMinArenaBytes ? ::operator new[](bytes, std::align_val_t{kAlignment})
                             : TheArena().Allocate(ArenaBytes(bytes)));
  if (bytes >= kMinArenaBytes) buffer_bytes += static_cast<int64_t>(ArenaBytes(bytes));
  // Even new pages are written to, so that no chunk has to wait for a page fault.
  std::memset(memory, 0, bytes);
  return memory;
}

void FreeZeroed::operator()(void* memory) const {
  if (bytes < kMinArenaBytes) return ::operator delete[](memory, std::align_val_t{kAlignment});
  buffer_bytes -= static_cast<int64_t>(ArenaBytes(bytes));
  TheArena().Free(static_cast<std::byte*>(memory), ArenaBytes(bytes));
}

int64_t ArenaBytesInUse() { return buffer_bytes; }

}  // namespace faltung::dsp
