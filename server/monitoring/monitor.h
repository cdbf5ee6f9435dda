// The HTTP port for probes and for Prometheus: /healthz, /readyz and /metrics.

#ifndef FALTUNG_SERVER_MONITORING_MONITOR_H_
#define FALTUNG_SERVER_MONITORING_MONITOR_H_

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/server.h"

namespace faltung::rpc {

class Monitor {
 public:
  // Serves on HOST:PORT, from threads of its own, until it is destroyed. `server` must outlive it.
  static absl::StatusOr<std::unique_ptr<Monitor>> Start(const std::string& address,
                                                        const Server& server);

  virtual ~Monitor() = default;

  // With the port that was picked.
  virtual const std::string& address() const = 0;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_MONITORING_MONITOR_H_
