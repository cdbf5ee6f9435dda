// The handlers of faltung.v1.FilterService. They do all their work on the pools.

#pragma once

#include "server/base/task.h"
#include "server/base/worker_pool.h"
#include "server/catalog/catalog.h"
#include "server/rpc/call.h"

namespace faltung::services {

class FilterService {
 public:
  // Registering may take seconds in one step, so it has another pool than the calls that only read.
  FilterService(catalog::Catalog& catalog, const filter::FilterLimits& limits, WorkerPool& reading,
                WorkerPool& writing)
      : catalog_(catalog), limits_(limits), reading_(reading), writing_(writing) {}

  Task<> RegisterFilter(rpc::Call& call);
  Task<> UploadFilter(rpc::Call& call);
  Task<> GetFilter(rpc::Call& call);
  Task<> DownloadFilter(rpc::Call& call);
  Task<> ListFilters(rpc::Call& call);
  Task<> DeleteFilter(rpc::Call& call);
  Task<> GetFilterLimits(rpc::Call& call);

 private:
  catalog::Catalog& catalog_;
  const filter::FilterLimits limits_;
  WorkerPool& reading_;
  WorkerPool& writing_;
};

}  // namespace faltung::services
