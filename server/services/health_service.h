// The handlers of grpc.health.v1.Health. gRPC's own would bring more threads that poll the sockets,
// and so take the streams' messages away from the event loop.

#pragma once

#include <string>
#include <utility>
#include <vector>

#include "server/base/task.h"
#include "server/rpc/call.h"
#include "server/rpc/supervisor.h"

namespace faltung::services {

class HealthService {
 public:
  // `services` are the full names that a client may ask about.
  HealthService(const rpc::Supervisor& supervisor, std::vector<std::string> services)
      : supervisor_(supervisor), services_(std::move(services)) {}

  Task<> Check(rpc::Call& call);
  Task<> Watch(rpc::Call& call);

 private:
  Task<> CheckService(rpc::Call& call) const;

  const rpc::Supervisor& supervisor_;
  const std::vector<std::string> services_;
};

}  // namespace faltung::services
