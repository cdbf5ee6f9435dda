// The registered filters, by name. The store says which revision a name stands for, and the cache
// holds the taps of the revisions that are in use. Any thread may call it.
//
// The tasks may block on the store, so run them on a pool. The exception is Resolve for a payer
// with Fetch::kCacheOnly, which may run on the event loop.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "server/base/task.h"
#include "server/catalog/known_revisions.h"
#include "server/catalog/store_probe.h"
#include "server/filter/loaded_filter.h"
#include "server/store/store.h"

namespace faltung::catalog {

absl::Status CheckName(std::string_view name);

struct FilterPage {
  std::vector<filter::FilterInfo> filters;
  std::string next_page_token;
};

class Catalog {
 public:
  // The cache must outlive the catalog.
  Catalog(std::unique_ptr<store::Database> database, const store::StoreLimits& limits,
          filter::Cache& cache);

  filter::Cache& cache() const { return cache_; }
  const store::StoreLimits& store_limits() const { return store_.limits(); }
  StoreProbe& store_probe() { return probe_; }

  // Computes the usual spectra of a filter whose name has been checked, and stores the filter.
  Task<filter::FilterInfo> Register(filter::LoadedFilter filter, store::IfTaken if_taken);
  Task<filter::FilterInfo> Find(std::string name);
  Task<FilterPage> List(int64_t page_size, std::string page_token, store::Banks banks);
  Task<> Delete(std::string name);

  Task<filter::LoadedFilter> Load(std::string name, Payer payer = {});
  // Loads "name" or "name@revision". While the store is away, the latter is served from the cache.
  Task<filter::LoadedFilter> Resolve(std::string reference, Payer payer = {});

 private:
  Task<filter::LoadedFilter> LoadRevision(filter::FilterInfo info, Payer payer);

  store::Store store_;
  filter::Cache& cache_;
  KnownRevisions known_;
  StoreProbe probe_;
};

}  // namespace faltung::catalog
