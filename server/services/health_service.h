// The handlers of grpc.health.v1.Health. gRPC's own would bring more threads that poll the sockets,
// and so take the streams' messages away from their event loops.

#ifndef FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_
#define FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_

#include "server/rpc/call.h"
#include "server/rpc/supervisor.h"
#include "server/rpc/task.h"

namespace faltung::rpc {

class HealthService {
 public:
  explicit HealthService(const Supervisor& supervisor) : supervisor_(supervisor) {}

  Task Check(Call& call);
  Task Watch(Call& call);

 private:
  const Supervisor& supervisor_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_SERVICES_HEALTH_SERVICE_H_
