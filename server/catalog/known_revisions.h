// What each name stood for when this server last heard from the store. With this table, the server
// can serve a cached "name@revision" while the store is away, and can switch filters without a
// query. Any thread may call it.

#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "server/dsp/signal/taps.h"
#include "server/filter/cache.h"
#include "server/filter/info.h"

namespace faltung::catalog {

class KnownRevisions {
 public:
  explicit KnownRevisions(const filter::Cache& cache) : cache_(cache) {}

  // `generation` is Store::Generation() from just before the query that gave `info`. The entry may
  // be dropped once the filter's taps have left the cache.
  void Remember(const filter::FilterInfo& info, std::optional<int64_t> generation) {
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

  // Gives the filter if the name last stood for this revision, and its taps are in the cache.
  std::optional<filter::FilterInfo> Find(const std::string& name,
                                         const std::string& revision) const {
    const std::lock_guard lock(mutex_);
    const auto known = filters_.find(name);
    if (known == filters_.end() || known->second.info.revision != revision ||
        !IsCached(known->second.info)) {
      return std::nullopt;
    }
    return known->second.info;
  }

  // Gives the filter if the store is known not to have changed since the name was looked up.
  std::optional<filter::FilterInfo> FindCurrent(const std::string& name,
                                                std::optional<int64_t> generation) const {
    if (!generation) return std::nullopt;
    const std::lock_guard lock(mutex_);
    const auto known = filters_.find(name);
    if (known == filters_.end() || known->second.generation != generation) return std::nullopt;
    return known->second.info;
  }

 private:
  struct Known {
    filter::FilterInfo info;
    std::optional<int64_t> generation;
  };

  bool IsCached(const filter::FilterInfo& info) const {
    return cache_.Find<dsp::Taps>(info.revision) != nullptr;
  }

  const filter::Cache& cache_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Known> filters_;
  size_t filters_after_sweep_ = 0;
};

}  // namespace faltung::catalog
