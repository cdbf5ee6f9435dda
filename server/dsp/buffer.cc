#include "server/dsp/buffer.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstring>
#include <memory>
#include <mutex>
#include <new>
#include <thread>

namespace faltung::dsp {
namespace {

constexpr size_t kHugePage = size_t{2} << 20;
// So much freed memory keeps its pages, for the next streams.
constexpr size_t kMaxSpareBytes = 16 << 20;
std::atomic<size_t> spare_bytes = 0;

std::align_val_t AlignmentFor(size_t bytes) {
  return std::align_val_t{bytes >= kHugePage ? kHugePage : kAlignment};
}

// Calls `work(piece, size)` for the pieces of some memory, on at most half of the cores at a time.
// When hundreds of streams open or end together, their threads would otherwise take every core from
// those that answer chunks.
void InTurns(void* memory, size_t bytes, void (*work)(void*, size_t)) {
  struct Turns {
    std::mutex mutex;
    std::condition_variable ended;
    unsigned free = std::max(1U, std::thread::hardware_concurrency() / 2);
  };
  static auto* const kTurns = new Turns;
  for (size_t done = 0; done < bytes; done += kHugePage) {
    std::unique_lock lock(kTurns->mutex);
    kTurns->ended.wait(lock, [] { return kTurns->free > 0; });
    --kTurns->free;
    lock.unlock();
    work(static_cast<std::byte*>(memory) + done, std::min(kHugePage, bytes - done));
    lock.lock();
    ++kTurns->free;
    kTurns->ended.notify_one();
  }
}

void FillLarge(void* memory, size_t bytes) {
  InTurns(memory, bytes, [](void* piece, size_t size) { std::memset(piece, 0, size); });
  for (size_t spare = spare_bytes;
       !spare_bytes.compare_exchange_weak(spare, spare - std::min(spare, bytes));) {
  }
}

// The allocator would give the pages back too, but under a lock that every chunk needs.
void EmptyLarge(void* memory, size_t bytes) {
  for (size_t spare = spare_bytes; spare + bytes <= kMaxSpareBytes;) {
    if (spare_bytes.compare_exchange_weak(spare, spare + bytes)) return;
  }
  const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  std::align(page, page, memory, bytes);
  InTurns(memory, bytes / page * page,
          [](void* piece, size_t size) { madvise(piece, size, MADV_DONTNEED); });
}

}  // namespace

void* AllocateZeroed(size_t bytes) {
  void* memory = ::operator new[](bytes, AlignmentFor(bytes));
  if (bytes < kLargeBufferBytes) return std::memset(memory, 0, bytes);
  // Long delay lines and spectra are read from end to end for every block, which overruns the TLB.
  // Only whole huge pages are asked for, so that none is partly wasted.
  if (bytes >= kHugePage) madvise(memory, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  FillLarge(memory, bytes);
  return memory;
}

void FreeZeroed::operator()(void* memory) const {
  if (bytes >= kLargeBufferBytes) EmptyLarge(memory, bytes);
  ::operator delete[](memory, AlignmentFor(bytes));
}

}  // namespace faltung::dsp
