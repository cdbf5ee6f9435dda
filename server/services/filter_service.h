// The handlers of faltung.v1.FilterService. They do all their work on the pool.

#ifndef FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_
#define FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_

#include "server/base/worker_pool.h"
#include "server/registry/registry.h"
#include "server/rpc/call.h"
#include "server/rpc/task.h"

namespace faltung::rpc {

class FilterService {
 public:
  FilterService(registry::Registry& registry, WorkerPool& pool)
      : registry_(registry), pool_(pool) {}

  Task RegisterFilter(Call& call);
  Task UploadFilter(Call& call);
  Task GetFilter(Call& call);
  Task DownloadFilter(Call& call);
  Task ListFilters(Call& call);
  Task DeleteFilter(Call& call);
  Task GetFilterLimits(Call& call);

 private:
  // Answers with the message that `answer()` gives, which runs on the pool.
  template <typename Answer>
  Task Respond(Call& call, Answer answer);

  registry::Registry& registry_;
  WorkerPool& pool_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_SERVICES_FILTER_SERVICE_H_
