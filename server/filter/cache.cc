#include "server/filter/cache.h"

#include <absl/cleanup/cleanup.h>

#include <functional>

namespace faltung::filter {

Cache::Cache(int64_t max_bytes, MemoryBudget& memory, WorkerPool& large_pool)
    : max_bytes_(max_bytes), memory_(memory), large_pool_(large_pool) {
  memory.set_reclaim(std::bind_front(&Cache::EvictUnused, this));
}

CacheCounts Cache::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

Task<Cache::Pointer> Cache::GetCharged(const std::string& key, const MemoryRequest& request,
                                       Retention retention, Task<Item> make) {
  const Payer& payer = request.payer;
  std::shared_ptr<const Reservation> charge;
  if (payer.tenant != nullptr) {
    CO_ASSIGN_OR_RETURN(charge, payer.tenant->ChargeOnce(key, request.demand()));
  }
  Pointer value;
  if (payer.fetch == Fetch::kCacheOnly) {
    value = GetIfCached(key);
    if (value == nullptr) co_return WouldWait();
  } else {
    CO_ASSIGN_OR_RETURN(value, co_await GetOrMake(key, retention, std::move(make)));
  }
  co_return WithCharge(std::move(value), std::move(charge));
}

Task<Cache::Pointer> Cache::GetOrMake(const std::string& key, Retention retention,
                                      Task<Item> make) {
  std::list<Item> evicted;         // These two are freed after the lock is released.
  std::shared_ptr<Making> making;  // This keeps the value alive until its waiters have woken.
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
    // Only an outage of the store is shared. Any other failure may be the first caller's own, such
    // as its tenant's lack of memory.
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
  const absl::StatusOr<Item> made = co_await make;
  making->result = made.ok() ? absl::StatusOr<Pointer>(Add(*made, retention)) : made.status();
  co_return making->result;
}

Cache::Pointer Cache::GetIfCached(const std::string& key) {
  const std::lock_guard lock(mutex_);
  const auto entry = entries_.find(key);
  Pointer value = entry != entries_.end() ? entry->second.value.lock() : nullptr;
  if (value == nullptr) return nullptr;
  ++counts_.hits;
  if (entry->second.kept) kept_.splice(kept_.begin(), kept_, *entry->second.kept);
  return value;
}

Cache::Pointer Cache::Add(const Item& made, Retention retention) {
  std::list<Item> evicted;  // Freed after the lock is released.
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

void Cache::Keep(Entry& entry, Item item, std::list<Item>& evicted) {
  if (entry.kept) {
    kept_.splice(kept_.begin(), kept_, *entry.kept);
    return;
  }
  if (item.bytes > max_bytes_) return;
  entry.kept = kept_.insert(kept_.begin(), std::move(item));
  counts_.bytes += entry.bytes;
  while (counts_.bytes > max_bytes_) Evict(std::prev(kept_.end()), evicted);
}

void Cache::Evict(std::list<Item>::iterator kept, std::list<Item>& evicted) {
  counts_.bytes -= kept->bytes;
  entries_.at(kept->key).kept.reset();
  evicted.splice(evicted.end(), kept_, kept);
}

bool Cache::EvictUnused(int64_t at_least, int64_t wanted) {
  std::list<Item> evicted;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  if (counts_.bytes < at_least) return false;
  for (auto after = kept_.end(); after != kept_.begin() && wanted > 0;) {
    const auto kept = std::prev(after);
    if (kept->value.use_count() > 1) {
      after = kept;
    } else {
      wanted -= kept->bytes;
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

}  // namespace faltung::filter
