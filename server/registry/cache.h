// Immutable values that are expensive to compute, shared by key. Any thread may call it, and any
// coroutine on a pool may await it.
//
// The cache keeps the most recently used values alive, up to a number of bytes. Beyond those it
// still finds every value that someone else holds, so no value ever exists twice. A value counts
// against the budget for as long as it lives. One that only the cache holds is evicted when its
// memory is needed for anything else.

#ifndef FALTUNG_SERVER_REGISTRY_CACHE_H_
#define FALTUNG_SERVER_REGISTRY_CACHE_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>

#include "server/base/budget.h"
#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/base/waiting.h"

namespace faltung::registry {

// The most memory that something needs, scratch space included, and its name for error messages.
struct MemoryRequest {
  int64_t bytes;
  std::string_view purpose;
  Payer payer;
};

// Whether the cache keeps a value alive for later callers, or only finds it while someone holds it.
enum class Retention { kKeep, kWhileUsed };

struct CacheCounts {
  int64_t bytes = 0;  // Of the values that the cache itself keeps alive.
  int64_t hits = 0;
  int64_t misses = 0;
};

class Cache {
 public:
  // The key and the bookkeeping, so that tiny values are bounded too.
  static constexpr int64_t kOverheadBytes = 512;

  // The budget must outlive the cache.
  Cache(int64_t max_bytes, Budget& budget) : max_bytes_(max_bytes), budget_(budget) {}

  // Gives the value for `key`, and runs `make` if there is none. Callers who want the same key
  // meanwhile are suspended; those who want others are not. A failure is not kept. A key must
  // always go with the same V, which has a method bytes().
  template <typename V>
  Task<std::shared_ptr<const V>> Get(std::string key, MemoryRequest request, Task<V> make,
                                     Retention retention = Retention::kKeep) {
    Task<Kept> make_kept = MakeKept(key, request, std::move(make));
    CO_ASSIGN_OR_RETURN(const Pointer value, co_await GetAny(key, retention, std::move(make_kept)));
    co_return std::static_pointer_cast<const V>(value);
  }

  // Gives null if there is no value for `key`.
  template <typename V>
  std::shared_ptr<const V> Find(const std::string& key) const {
    const std::lock_guard lock(mutex_);
    const auto entry = entries_.find(key);
    if (entry == entries_.end()) return nullptr;
    return std::static_pointer_cast<const V>(entry->second.value.lock());
  }

  // The same, but it counts as a hit and as a use, like Get.
  template <typename V>
  std::shared_ptr<const V> Use(const std::string& key) {
    return std::static_pointer_cast<const V>(UseAny(key));
  }

  // Like Get, for a value that exists already, with memory for it and for the overhead.
  template <typename V>
  std::shared_ptr<const V> Share(const std::string& key, V value, Reservation memory,
                                 Retention retention = Retention::kKeep) {
    return std::static_pointer_cast<const V>(
        Add(Bundle(key, std::move(value), std::move(memory)), retention));
  }

  // Reserves memory in the budget, and drops unused values if that makes room for it. The payer's
  // tenant is the caller's to charge.
  absl::StatusOr<Reservation> Reserve(const MemoryRequest& request);

  // Drops unused values until the budget has this much for new work, or until there are none.
  void MakeRoomForUpTo(int64_t bytes);

  CacheCounts counts() const;

 private:
  using Pointer = std::shared_ptr<const void>;

  struct Kept {
    std::string key;
    Pointer value;
    int64_t bytes;
  };
  // A value that is being made, and those who wait for it.
  struct Making {
    Condition done;
    absl::StatusOr<Pointer> result;
  };
  struct Entry {
    std::weak_ptr<const void> value;
    int64_t bytes = 0;
    std::shared_ptr<Making> making;
    std::optional<std::list<Kept>::iterator> kept;
  };

  template <typename V>
  static Kept Bundle(const std::string& key, V value, Reservation memory) {
    const int64_t bytes = value.bytes() + kOverheadBytes;
    memory.ShrinkTo(bytes);
    struct Bundled {
      Reservation memory;
      V value;
    };
    const auto both = std::make_shared<Bundled>(Bundled{std::move(memory), std::move(value)});
    return {key, Pointer(both, &both->value), bytes};
  }

  template <typename V>
  Task<Kept> MakeKept(const std::string& key, MemoryRequest request, Task<V> make) {
    request.bytes += kOverheadBytes;
    CO_ASSIGN_OR_RETURN(Reservation memory, Reserve(request));
    CO_ASSIGN_OR_RETURN(V value, co_await make);
    co_return Bundle(key, std::move(value), std::move(memory));
  }

  Task<Pointer> GetAny(const std::string& key, Retention retention, Task<Kept> make);
  Pointer UseAny(const std::string& key);
  // Gives the value that the key then has, which is an earlier one if there is one.
  Pointer Add(const Kept& made, Retention retention);
  // Makes a value the most recent, and moves what no longer fits to `evicted`.
  void Keep(Entry& entry, Kept kept, std::list<Kept>& evicted);
  void Evict(std::list<Kept>::iterator kept, std::list<Kept>& evicted);
  // Frees this many bytes of unused values, the oldest first. False if there were none.
  bool EvictUnused(int64_t bytes);
  void ForgetExpired();

  const int64_t max_bytes_;
  Budget& budget_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Entry> entries_;
  std::list<Kept> kept_;  // The most recent first.
  CacheCounts counts_;
  size_t entries_after_sweep_ = 0;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_CACHE_H_
