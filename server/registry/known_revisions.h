// What each name stood for when this server last heard from the store. That lets it serve a cached
// "name@revision" while the store is away, and a switch while the store has not changed. Any thread
// may call it.

#ifndef FALTUNG_SERVER_REGISTRY_KNOWN_REVISIONS_H_
#define FALTUNG_SERVER_REGISTRY_KNOWN_REVISIONS_H_

#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "server/dsp/signal/taps.h"
#include "server/registry/cache.h"
#include "server/store/filter_record.h"

namespace faltung::registry {

class KnownRevisions {
 public:
  explicit KnownRevisions(const Cache& cache) : cache_(cache) {}

  // Its taps should be in the cache. It may be forgotten once they are not. `generation` is
  // the store's from before it was asked.
  void Remember(const store::FilterInfo& info, std::optional<int64_t> generation) {
    const std::lock_guard lock(mutex_);
    // Only when the table has doubled, which makes the cost constant per entry.
    if (filters_.size() > 2 * filters_after_sweep_) {
      std::erase_if(filters_, [this](const auto& item) { return !IsCached(item.second.info); });
      filters_after_sweep_ = filters_.size();
    }
    filters_[info.name] = {info, generation};
  }

  void Forget(const std::string& name) {
    const std::lock_guard lock(mutex_);
    filters_.erase(name);
  }

  // Gives nothing unless its taps are in the cache.
  std::optional<store::FilterInfo> Find(const std::string& name,
                                        const std::string& revision) const {
    const std::lock_guard lock(mutex_);
    const auto known = filters_.find(name);
    if (known == filters_.end() || known->second.info.revision != revision ||
        !IsCached(known->second.info)) {
      return std::nullopt;
    }
    return known->second.info;
  }

  // Gives nothing unless the store was at this generation when it was asked.
  std::optional<store::FilterInfo> FindCurrent(const std::string& name, int64_t generation) const {
    const std::lock_guard lock(mutex_);
    const auto known = filters_.find(name);
    if (known == filters_.end() || known->second.generation != generation) return std::nullopt;
    return known->second.info;
  }

 private:
  struct Known {
    store::FilterInfo info;
    std::optional<int64_t> generation;
  };

  bool IsCached(const store::FilterInfo& info) const {
    return cache_.Find<dsp::Taps>(info.revision) != nullptr;
  }

  const Cache& cache_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Known> filters_;
  size_t filters_after_sweep_ = 0;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_KNOWN_REVISIONS_H_
