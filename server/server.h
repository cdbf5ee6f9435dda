// The running gRPC server: its threads, its services and its port. One thread owns it, and any
// may call MetricsText and its const methods.

#pragma once

#include <absl/status/statusor.h>
#include <sys/types.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "server/access/tls.h"
#include "server/catalog/catalog.h"
#include "server/session/config.h"

namespace faltung {

struct ServerOptions {
  std::string listen = "127.0.0.1:50051";  // HOST:PORT or unix:PATH. Port 0 picks a free one.
  std::optional<mode_t> socket_mode;       // For unix:PATH. By default the umask decides.
  int threads = 1;                         // Of the event loop, and of each pool.
  double real_time_cores = 0.6;
  std::string token_file;  // Empty for no tokens.
  access::TlsFiles tls;
  int64_t max_message_bytes = 16 << 20;
  int64_t max_streams = 4096;
  int64_t max_filter_calls = 1024;
  double idle_seconds = 600;
  double keepalive_seconds = 30;
  filter::FilterLimits filter_limits;
  session::StreamLimits stream_limits;
  std::string version;  // For the metrics.
};

class Server {
 public:
  // Serves until it is destroyed, which ends the calls that are still open with UNAVAILABLE. The
  // catalog must outlive it.
  static absl::StatusOr<std::unique_ptr<Server>> Start(const ServerOptions& options,
                                                       catalog::Catalog& catalog);

  virtual ~Server() = default;

  // Where the server listens, with the port that was picked.
  virtual const std::string& address() const = 0;

  // These read their files again, for the calls and connections that start from now on. A failure
  // changes nothing.
  virtual absl::Status ReloadTokens() = 0;
  virtual absl::Status ReloadCertificates() = 0;

  // Refuses new calls from now on, other than those for its health.
  virtual void StartDraining() = 0;
  // Closes the port too, and tells clients to connect again for their next call. Behind a balancer,
  // they then reach another server. Open calls go on.
  virtual void CloseListener() = 0;
  virtual bool is_draining() const = 0;
  virtual bool has_open_calls() const = 0;

  // In Prometheus' format.
  virtual std::string MetricsText() = 0;
};

}  // namespace faltung
