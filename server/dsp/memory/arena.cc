#include "server/dsp/memory/arena.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <iterator>
#include <new>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(memory, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(memory, bytes)
#endif

namespace faltung::dsp {
namespace {

constexpr size_t kHugePage = size_t{2} << 20;
// A hole divides a mapping in two, and a process may have only 65,530 of those.
constexpr size_t kMinHoleBytes = 32 << 10;

std::byte* AlignDown(std::byte* address, size_t unit) {
  return address - reinterpret_cast<uintptr_t>(address) % unit;
}

std::byte* AlignUp(std::byte* address, size_t unit) { return AlignDown(address + unit - 1, unit); }

// The kernel places a new mapping just below the last one if it can, and so the arena grows
// downwards in one piece.
std::byte* MapHugePages(size_t bytes) {
  void* const mapping =
      mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  auto* const begin = static_cast<std::byte*>(mapping);
  std::byte* const pages = AlignDown(begin + kHugePage, kHugePage);
  munmap(begin, pages - begin);
  if (pages < begin + kHugePage) munmap(pages + bytes, begin + kHugePage - pages);
  madvise(pages, bytes, MADV_HUGEPAGE);
  ASAN_POISON_MEMORY_REGION(pages, bytes);
  return pages;
}

bool Unmap(std::byte* begin, size_t bytes) {
  ASAN_UNPOISON_MEMORY_REGION(begin, bytes);
  return munmap(begin, bytes) == 0;
}

}  // namespace

Arena::~Arena() {
  for (const auto& [bytes, begin] : sizes_) Unmap(begin, bytes);
}

std::byte* Arena::Allocate(size_t bytes) {
  std::unique_lock lock(mutex_);
  Extent free{};
  if (const auto best = sizes_.lower_bound({bytes, nullptr}); best != sizes_.end()) {
    free = {best->second, best->second + best->first};
  } else {
    lock.unlock();
    const size_t mapped_bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
    std::byte* const pages = MapHugePages(mapped_bytes);
    lock.lock();
    free = AddFree({pages, pages + mapped_bytes});
  }
  // From the top, so that what is left will join the next mapping.
  std::byte* const memory = free.end - bytes;
  TakeFree(free, {memory, free.end});
  ASAN_UNPOISON_MEMORY_REGION(memory, bytes);
  return memory;
}

void Arena::Free(std::byte* memory, size_t bytes) {
  ASAN_POISON_MEMORY_REGION(memory, bytes);
  std::unique_lock lock(mutex_);
  AddFree({memory, memory + bytes});
  for (Extent excess = TakeExcess(); excess.size() > 0; excess = TakeExcess()) {
    lock.unlock();
    const bool is_gone = Unmap(excess.begin, excess.size());
    lock.lock();
    if (!is_gone) {
      AddFree(excess);
      return;
    }
  }
}

size_t Arena::spare_bytes() const {
  const std::lock_guard lock(mutex_);
  return spare_bytes_;
}

Arena::Extent Arena::AddFree(Extent extent) {
  if (const auto after = ends_.find(extent.end); after != ends_.end()) {
    const Extent next = {after->first, after->second};
    TakeFree(next, next);
    extent.end = next.end;
  }
  if (const auto after = ends_.lower_bound(extent.begin);
      after != ends_.begin() && std::prev(after)->second == extent.begin) {
    const Extent previous = {std::prev(after)->first, extent.begin};
    TakeFree(previous, previous);
    extent.begin = previous.begin;
  }
  ends_.emplace(extent.begin, extent.end);
  sizes_.emplace(extent.size(), extent.begin);
  spare_bytes_ += extent.size();
  return extent;
}

void Arena::TakeFree(Extent whole, Extent part) {
  ends_.erase(whole.begin);
  sizes_.erase({whole.size(), whole.begin});
  spare_bytes_ -= whole.size();
  if (whole.begin < part.begin) AddFree({whole.begin, part.begin});
  if (part.end < whole.end) AddFree({part.end, whole.end});
}

Arena::Extent Arena::TakeExcess() {
  if (spare_bytes_ <= max_spare_bytes_) return {};
  const auto [bytes, begin] = *sizes_.rbegin();
  const Extent largest = {begin, begin + bytes};
  // One huge page at a time, because unmapping stops all page faults meanwhile. Cutting into a huge
  // page turns the rest of it into small ones, so that is the last resort.
  Extent part = {AlignUp(largest.begin, kHugePage)};
  part.end = part.begin + kHugePage;
  if (part.end > largest.end) {
    const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
    part = {AlignUp(largest.begin, page), AlignDown(largest.end, page)};
    if (part.end < part.begin + kMinHoleBytes) return {};
  }
  TakeFree(largest, part);
  return part;
}

}  // namespace faltung::dsp
