// Asks the store for its totals in the background, so that no caller has to wait for a store that
// hangs. Any thread may call it.

#pragma once

#include <absl/status/statusor.h>

#include <future>
#include <mutex>

#include "server/base/worker_pool.h"
#include "server/store/store.h"

namespace faltung::catalog {

class StoreProbe {
 public:
  using Answer = std::shared_future<absl::StatusOr<store::StoreTotals>>;

  // The store and the pool must outlive the probe.
  StoreProbe(store::Store& store, WorkerPool& pool) : store_(store), pool_(pool) {}
  // Waits for the question that is under way.
  ~StoreProbe();

  // Callers share a question that is under way.
  Answer Ask();

 private:
  store::Store& store_;
  WorkerPool& pool_;
  std::mutex mutex_;
  Answer answer_;
};

}  // namespace faltung::catalog
