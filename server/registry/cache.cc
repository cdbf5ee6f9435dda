#include "server/registry/cache.h"

#include <absl/cleanup/cleanup.h>

namespace faltung::registry {

absl::StatusOr<Reservation> Cache::Reserve(const MemoryRequest& request) {
  const Need need = request.payer.need;
  while (true) {
    absl::StatusOr<Reservation> memory = budget_.Reserve(request.bytes, request.purpose, need);
    if (memory.ok() || request.payer.patience == Patience::kNone) return memory;
    const int64_t missing = request.bytes - budget_.available(need);
    // A hopeless request must not empty the cache.
    if (missing > 0 && (missing > counts().bytes || !EvictUnused(missing))) return memory;
  }
}

void Cache::MakeRoomForUpTo(int64_t bytes) {
  while (true) {
    const int64_t available = budget_.available(Need::kNewWork);
    if (available >= bytes || available + counts().bytes <= 0) return;
    if (!EvictUnused(bytes - available)) return;
  }
}

CacheCounts Cache::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

Task<Cache::Pointer> Cache::GetAny(const std::string& key, Retention retention, Task<Kept> make) {
  std::list<Kept> evicted;         // These two are freed after the lock is released.
  std::shared_ptr<Making> making;  // It keeps the value alive until its waiters have woken.
  std::unique_lock lock(mutex_);
  ForgetExpired();
  while (true) {
    Entry& entry = entries_[key];
    if (Pointer value = entry.value.lock()) {
      ++counts_.hits;
      if (retention == Retention::kKeep) Keep(entry, {key, value, entry.bytes}, evicted);
      co_return value;
    }
    if (entry.making == nullptr) break;
    making = entry.making;
    co_await making->done.Wait(lock);
    // Another failure may be that caller's own, such as its want of memory.
    if (absl::IsUnavailable(making->result.status())) co_return making->result;
  }

  ++counts_.misses;
  making = entries_[key].making = std::make_shared<Making>();
  lock.unlock();
  const absl::Cleanup announce = [&] {
    const std::lock_guard announce_lock(mutex_);
    entries_.at(key).making = nullptr;
    making->done.NotifyAll();
  };
  const absl::StatusOr<Kept> made = co_await make;
  making->result = made.ok() ? absl::StatusOr<Pointer>(Add(*made, retention)) : made.status();
  co_return making->result;
}

Cache::Pointer Cache::UseAny(const std::string& key) {
  const std::lock_guard lock(mutex_);
  const auto entry = entries_.find(key);
  Pointer value = entry != entries_.end() ? entry->second.value.lock() : nullptr;
  if (value == nullptr) return nullptr;
  ++counts_.hits;
  if (entry->second.kept) kept_.splice(kept_.begin(), kept_, *entry->second.kept);
  return value;
}

Cache::Pointer Cache::Add(const Kept& made, Retention retention) {
  std::list<Kept> evicted;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  ForgetExpired();
  Entry& entry = entries_[made.key];
  Pointer value = entry.value.lock();
  if (value == nullptr) {
    entry.value = value = made.value;
    entry.bytes = made.bytes;
  }
  if (retention == Retention::kKeep) Keep(entry, {made.key, value, entry.bytes}, evicted);
  return value;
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

bool Cache::EvictUnused(int64_t bytes) {
  std::list<Kept> evicted;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  for (auto after = kept_.end(); after != kept_.begin() && bytes > 0;) {
    const auto kept = std::prev(after);
    if (kept->value.use_count() > 1) {
      after = kept;
    } else {
      bytes -= kept->bytes;
      Evict(kept, evicted);
    }
  }
  return !evicted.empty();
}

void Cache::ForgetExpired() {
  // Only when the table has doubled, which makes the cost constant per entry.
  if (entries_.size() <= 2 * entries_after_sweep_) return;
  std::erase_if(entries_, [](const auto& item) {
    return item.second.making == nullptr && item.second.value.expired();
  });
  entries_after_sweep_ = entries_.size();
}

}  // namespace faltung::registry
