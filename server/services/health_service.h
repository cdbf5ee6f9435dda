// The handlers of grpc.health.v1.Health. gRPC's own would bring more threads that poll the sockets,
// and so take the streams' messages away from their event loops.

#ifndef FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_
#define FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_

#include "server/rpc/call.h"
#include "server/rpc/supervisor.h"
#include "server/rpc/task.h"

namespace faltung::services {

class HealthService {
 public:
  explicit HealthService(const rpc::Supervisor& supervisor) : supervisor_(supervisor) {}

  rpc::Task Check(rpc::Call& call);
  rpc::Task Watch(rpc::Call& call);

 private:
  const rpc::Supervisor& supervisor_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_
