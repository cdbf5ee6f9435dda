#include "server/registry/cache.h"

#include <absl/cleanup/cleanup.h>

#include "server/base/priority.h"

namespace faltung::registry {
namespace {

// Making this much takes about a millisecond.
constexpr int64_t kLargeBytes = int64_t{1} << 20;

}  // namespace

absl::StatusOr<Reservation> Cache::Reserve(const MemoryRequest& request) {
  while (true) {
    absl::StatusOr<Reservation> memory = budget_.Reserve(request.bytes, request.purpose);
    if (memory.ok() || !MakeRoom(request.bytes)) return memory;
  }
}

CacheCounts Cache::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

absl::StatusOr<Cache::Kept> Cache::Run(int64_t bytes, Maker make) {
  return bytes < kLargeBytes ? make() : AtLowPriority(make);
}

absl::StatusOr<Cache::Pointer> Cache::GetAny(const std::string& key, Retention retention,
                                             Maker make) {
  std::list<Kept> evicted;  // Freed after the lock is released.
  std::unique_lock lock(mutex_);
  ForgetExpired();
  made_.wait(lock, [&] { return !entries_[key].is_being_made; });
  Entry& entry = entries_[key];
  if (Pointer value = entry.value.lock()) {
    ++counts_.hits;
    if (retention == Retention::kKeep) Keep(entry, {key, value, entry.bytes}, evicted);
    return value;
  }

  ++counts_.misses;
  entry.is_being_made = true;
  const absl::Cleanup announce = [&] {
    if (!lock.owns_lock()) lock.lock();
    entry.is_being_made = false;
    made_.notify_all();
  };
  lock.unlock();
  ASSIGN_OR_RETURN(const Kept made, make());
  lock.lock();
  entry.value = made.value;
  entry.bytes = made.bytes;
  if (retention == Retention::kKeep) Keep(entry, made, evicted);
  return made.value;
}

void Cache::Keep(Entry& entry, Kept kept, std::list<Kept>& evicted) {
  if (entry.kept) {
    kept_.splice(kept_.begin(), kept_, *entry.kept);
    return;
  }
  if (kept.bytes > max_bytes_) return;
  entry.kept = kept_.insert(kept_.begin(), std::move(kept));
  counts_.bytes += entry.bytes;
  while (counts_.bytes > max_bytes_) Evict(std::prev(kept_.end()), evicted);
}

void Cache::Evict(std::list<Kept>::iterator kept, std::list<Kept>& evicted) {
  counts_.bytes -= kept->bytes;
  entries_.at(kept->key).kept.reset();
  evicted.splice(evicted.end(), kept_, kept);
}

bool Cache::MakeRoom(int64_t bytes) {
  std::list<Kept> evicted;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  int64_t missing = budget_.used() + bytes - budget_.limit();
  if (missing <= 0) return true;
  // A hopeless request must not empty the cache.
  if (missing > counts_.bytes) return false;
  for (auto after = kept_.end(); after != kept_.begin() && missing > 0;) {
    const auto kept = std::prev(after);
    if (kept->value.use_count() > 1) {
      after = kept;
    } else {
      missing -= kept->bytes;
      Evict(kept, evicted);
    }
  }
  return !evicted.empty();
}

void Cache::ForgetExpired() {
  // Only when the table has doubled, which makes the cost constant per entry.
  if (entries_.size() <= 2 * entries_after_sweep_) return;
  std::erase_if(entries_, [](const auto& item) {
    return !item.second.is_being_made && item.second.value.expired();
  });
  entries_after_sweep_ = entries_.size();
}

}  // namespace faltung::registry
