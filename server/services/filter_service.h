// The handlers of faltung.v1.FilterService. They do all their work on the pool.

#ifndef FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_
#define FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_

#include "server/base/worker_pool.h"
#include "server/registry/registry.h"
#include "server/rpc/call.h"
#include "server/rpc/task.h"

namespace faltung::services {

class FilterService {
 public:
  FilterService(registry::Registry& registry, WorkerPool& pool)
      : registry_(registry), pool_(pool) {}

  rpc::Task RegisterFilter(rpc::Call& call);
  rpc::Task UploadFilter(rpc::Call& call);
  rpc::Task GetFilter(rpc::Call& call);
  rpc::Task DownloadFilter(rpc::Call& call);
  rpc::Task ListFilters(rpc::Call& call);
  rpc::Task DeleteFilter(rpc::Call& call);
  rpc::Task GetFilterLimits(rpc::Call& call);

 private:
  // Answers with the message that `answer()` gives, which runs on the pool.
  template <typename Answer>
  rpc::Task Respond(rpc::Call& call, Answer answer);

  registry::Registry& registry_;
  WorkerPool& pool_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_
