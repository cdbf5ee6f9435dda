// Immutable values that are expensive to compute, shared by key. Any thread may call it, and any
// coroutine on a pool may await it.
//
// The cache keeps the most recently used values alive, up to a number of bytes. Beyond those it
// still finds every value that someone else holds, so no value ever exists twice. A value counts
// against the budget for as long as it lives. A value that only the cache holds is evicted when the
// budget needs its memory for anything else.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <utility>

#include "server/base/memory_budget.h"
#include "server/base/task.h"
#include "server/base/waiting.h"

namespace faltung::filter {

// Whether the cache keeps a value alive for later callers, or only finds it while someone holds it.
enum class Retention { kKeep, kWhileUsed };

struct CacheCounts {
  int64_t bytes = 0;  // Of the values that the cache itself keeps alive.
  int64_t hits = 0;
  int64_t misses = 0;
};

// Gives a pointer to `value` that keeps `charge` for as long as any copy of the pointer lives.
template <typename V, typename Charge>
std::shared_ptr<const V> WithCharge(std::shared_ptr<const V> value, Charge charge) {
  const auto both =
      std::make_shared<std::pair<Charge, std::shared_ptr<const V>>>(std::move(charge), value);
  return {both, value.get()};
}

class Cache {
 public:
  // What each value takes for its key and its bookkeeping, so that tiny values are bounded too.
  static constexpr int64_t kOverheadBytes = 512;

  // Large values are made on `large_pool`. The budget and the pool must outlive the cache.
  Cache(int64_t max_bytes, MemoryBudget& memory, WorkerPool& large_pool);

  MemoryBudget& memory() const { return memory_; }
  WorkerPool& large_pool() const { return large_pool_; }
  CacheCounts counts() const;

  // Gives the value for `key`, and runs `make` if there is none. Callers who want the same key
  // meanwhile are suspended; those who want others are not. A failure is not cached. The payer's
  // tenant is charged while it holds the value. A key must always go with the same V, which has a
  // method bytes().
  template <typename V>
  Task<std::shared_ptr<const V>> Get(std::string key, MemoryRequest request, Task<V> make,
                                     Retention retention = Retention::kKeep) {
    Task<Item> make_item = MakeItem(key, request, std::move(make));
    CO_ASSIGN_OR_RETURN(const Pointer value,
                        co_await GetCharged(key, request, retention, std::move(make_item)));
    const auto typed = std::static_pointer_cast<const V>(value);
    co_return WithCharge(typed, request.payer.held_bytes.Add(typed->bytes()));
  }

  // Gives null if there is no value for `key`. This does not count as a use.
  template <typename V>
  std::shared_ptr<const V> Find(const std::string& key) const {
    const std::lock_guard lock(mutex_);
    const auto entry = entries_.find(key);
    if (entry == entries_.end()) return nullptr;
    return std::static_pointer_cast<const V>(entry->second.value.lock());
  }

  // Adds a value that exists already. `memory` must cover the value and kOverheadBytes. If the key
  // has a value, that one is returned instead.
  template <typename V>
  std::shared_ptr<const V> Share(const std::string& key, V value, Reservation memory,
                                 Retention retention) {
    return std::static_pointer_cast<const V>(
        Add(Bundle(key, std::move(value), std::move(memory)), retention));
  }

 private:
  using Pointer = std::shared_ptr<const void>;

  // Making a value of this size takes about a millisecond.
  static constexpr int64_t kLargeBytes = int64_t{1} << 20;

  struct Item {
    std::string key;
    Pointer value;
    int64_t bytes;
  };
  // A value that is being made, and the callers that wait for it.
  struct Making {
    Condition done;
    absl::StatusOr<Pointer> result;
  };
  struct Entry {
    std::weak_ptr<const void> value;
    int64_t bytes = 0;
    std::shared_ptr<Making> making;
    std::optional<std::list<Item>::iterator> kept;
  };

  // Ties the reservation to the value, so that both end together.
  template <typename V>
  static Item Bundle(const std::string& key, V value, Reservation memory) {
    const int64_t bytes = value.bytes() + kOverheadBytes;
    memory.ShrinkTo(bytes);
    const auto both =
        std::make_shared<std::pair<Reservation, V>>(std::move(memory), std::move(value));
    return {key, Pointer(both, &both->second), bytes};
  }

  template <typename V>
  Task<Item> MakeItem(const std::string& key, MemoryRequest request, Task<V> make) {
    Task<V> placed =
        request.bytes < kLargeBytes ? std::move(make) : RunOn(large_pool_, std::move(make));
    request.bytes += kOverheadBytes;
    CO_ASSIGN_OR_RETURN(Reservation memory, memory_.ReserveShared(request));
    CO_ASSIGN_OR_RETURN(V value, co_await placed);
    co_return Bundle(key, std::move(value), std::move(memory));
  }

  Task<Pointer> GetCharged(const std::string& key, const MemoryRequest& request,
                           Retention retention, Task<Item> make);
  Task<Pointer> GetOrMake(const std::string& key, Retention retention, Task<Item> make);
  // Gives null if the value is missing. It evicts nothing, so it may run on the event loop.
  Pointer GetIfCached(const std::string& key);
  Pointer Add(const Item& made, Retention retention);
  // Makes a value the most recently used, and moves the values that no longer fit to `evicted`.
  void Keep(Entry& entry, Item item, std::list<Item>& evicted);
  void Evict(std::list<Item>::iterator kept, std::list<Item>& evicted);
  // The budget's Reclaim. It frees the least recently used values first.
  bool EvictUnused(int64_t at_least, int64_t wanted);
  void ForgetExpired();

  const int64_t max_bytes_;
  MemoryBudget& memory_;
  WorkerPool& large_pool_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Entry> entries_;
  std::list<Item> kept_;  // The values that the cache keeps alive, the most recently used first.
  CacheCounts counts_;
  size_t entries_after_sweep_ = 0;
};

}  // namespace faltung::filter
