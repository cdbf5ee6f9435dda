// The HTTP port for probes and for Prometheus: /healthz, /readyz and /metrics.

#pragma once

#include <absl/status/statusor.h>

#include <functional>
#include <memory>
#include <string>

namespace faltung::monitoring {

class HttpProbes {
 public:
  // Both are called from several threads at once.
  struct Callbacks {
    std::function<bool()> is_ready;
    std::function<std::string()> metrics_text;
  };

  // Serves on HOST:PORT, from threads of its own, until it is destroyed.
  static absl::StatusOr<std::unique_ptr<HttpProbes>> Start(const std::string& address,
                                                           const Callbacks& callbacks);

  virtual ~HttpProbes() = default;

  // The address that this server listens on, with the actual port in place of 0.
  virtual const std::string& address() const = 0;
};

}  // namespace faltung::monitoring
