// Memory in huge pages, for the state of all streams and for spectra. Any thread may call it.
//
// With hundreds of streams taking turns, every chunk touches memory that the TLB has long
// forgotten. No single buffer of a stream fills a huge page, so the arena packs them together.
// Where the system gives no huge pages, it works the same with small ones.

#pragma once

#include <cstddef>
#include <map>
#include <mutex>
#include <set>
#include <utility>

namespace faltung::dsp {

class Arena {
 public:
  // Sizes and addresses are multiples of this.
  static constexpr size_t kUnit = 64;

  // It keeps about `max_spare_bytes` of free memory for later, and gives the rest to the system.
  explicit Arena(size_t max_spare_bytes) : max_spare_bytes_(max_spare_bytes) {}
  // All memory must have been freed.
  ~Arena();

  // The memory may hold anything. Throws std::bad_alloc.
  std::byte* Allocate(size_t bytes);
  void Free(std::byte* memory, size_t bytes);

  // Bytes that the arena has mapped, but that are not allocated.
  size_t spare_bytes() const;

 private:
  struct Extent {
    std::byte* begin;
    std::byte* end;

    size_t size() const { return end - begin; }
  };

  // The three functions below need the lock.

  // Marks `extent` as free, and returns it merged with its free neighbours.
  Extent AddFree(Extent extent);
  // Takes `part` out of the free extent `whole`.
  void TakeFree(Extent whole, Extent part);
  // If there is too much free memory, removes the next pages to unmap, and returns them.
  Extent TakeExcess();

  const size_t max_spare_bytes_;
  mutable std::mutex mutex_;
  // The free extents twice: as a map from begin to end, and ordered by size.
  std::map<std::byte*, std::byte*> ends_;
  std::set<std::pair<size_t, std::byte*>> sizes_;
  size_t spare_bytes_ = 0;
};

}  // namespace faltung::dsp
