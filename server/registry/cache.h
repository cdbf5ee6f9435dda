// Immutable values that are expensive to compute, shared by key. Any thread may call it.
//
// The cache keeps the most recently used values alive, up to a number of bytes. Beyond those it
// still finds every value that someone else holds, so no value ever exists twice. A value counts
// against the budget for as long as it lives. One that only the cache holds is evicted when its
// memory is needed for anything else.

#ifndef FALTUNG_SERVER_REGISTRY_CACHE_H_
#define FALTUNG_SERVER_REGISTRY_CACHE_H_

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <condition_variable>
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
#include "server/base/errors.h"

namespace faltung::registry {

// The most memory that something needs, scratch space included, and its name for error messages.
struct MemoryRequest {
  int64_t bytes;
  std::string_view purpose;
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
  template <typename V>
  using Result = absl::StatusOr<std::shared_ptr<const V>>;

  // The key and the bookkeeping, so that tiny values are bounded too.
  static constexpr int64_t kOverheadBytes = 512;

  // The budget must outlive the cache.
  Cache(int64_t max_bytes, Budget& budget) : max_bytes_(max_bytes), budget_(budget) {}

  // Gives the value for `key`, and calls `make` if there is none: for a large value on another
  // thread. Callers who want the same key meanwhile wait for it; those who want others do not. A
  // failure is not kept. A key must always go with the same V, which has a method bytes().
  template <typename V>
  Result<V> Get(const std::string& key, const MemoryRequest& request,
                absl::FunctionRef<absl::StatusOr<V>()> make,
                Retention retention = Retention::kKeep) {
    return GetAs<V>(key, retention, [&]() -> absl::StatusOr<Kept> {
      ASSIGN_OR_RETURN(Reservation memory,
                       Reserve({request.bytes + kOverheadBytes, request.purpose}));
      const auto make_and_bundle = [&]() -> absl::StatusOr<Kept> {
        ASSIGN_OR_RETURN(V value, make());
        return Bundle(key, std::move(value), std::move(memory));
      };
      return Run(request.bytes, make_and_bundle);
    });
  }

  // The same for a value that exists already, with memory for it and for the overhead.
  template <typename V>
  std::shared_ptr<const V> Share(const std::string& key, V value, Reservation memory,
                                 Retention retention = Retention::kKeep) {
    return *GetAs<V>(key, retention,
                     [&] { return Bundle(key, std::move(value), std::move(memory)); });
  }

  // Reserves memory in the budget, and drops unused values if that makes room for it.
  absl::StatusOr<Reservation> Reserve(const MemoryRequest& request);

  CacheCounts counts() const;

 private:
  using Pointer = std::shared_ptr<const void>;

  struct Kept {
    std::string key;
    Pointer value;
    int64_t bytes;
  };
  struct Entry {
    std::weak_ptr<const void> value;
    int64_t bytes = 0;
    bool is_being_made = false;
    std::optional<std::list<Kept>::iterator> kept;
  };
  using Maker = absl::FunctionRef<absl::StatusOr<Kept>()>;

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
  Result<V> GetAs(const std::string& key, Retention retention, Maker make) {
    ASSIGN_OR_RETURN(const Pointer value, GetAny(key, retention, make));
    return std::static_pointer_cast<const V>(value);
  }

  static absl::StatusOr<Kept> Run(int64_t bytes, Maker make);
  absl::StatusOr<Pointer> GetAny(const std::string& key, Retention retention, Maker make);
  // Makes a value the most recent, and moves what no longer fits to `evicted`.
  void Keep(Entry& entry, Kept kept, std::list<Kept>& evicted);
  void Evict(std::list<Kept>::iterator kept, std::list<Kept>& evicted);
  // Frees unused values, the oldest first, if that can make room for `bytes`. False if it cannot.
  bool MakeRoom(int64_t bytes);
  void ForgetExpired();

  const int64_t max_bytes_;
  Budget& budget_;
  mutable std::mutex mutex_;
  std::condition_variable made_;
  std::unordered_map<std::string, Entry> entries_;
  std::list<Kept> kept_;  // The most recent first.
  CacheCounts counts_;
  size_t entries_after_sweep_ = 0;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_CACHE_H_
