// From certificate files to gRPC's credentials, which can change while the server runs. gRPC would
// report any fault in the files only as a port that cannot be bound, so they are checked here. Any
// thread may call it.

#pragma once

#include <absl/status/status.h>

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

struct grpc_ssl_server_certificate_config;

namespace grpc {
class ServerCredentials;
}  // namespace grpc

namespace faltung::access {

// Paths of PEM files.
struct TlsFiles {
  std::string certificate;  // Empty for no TLS.
  std::string key;
  std::string client_ca;  // If not empty, every client needs a certificate from it.
};

class Certificates {
 public:
  explicit Certificates(TlsFiles files) : files_(std::move(files)) {}

  // Reads the files, for the connections that start from now on. A failure changes nothing.
  absl::Status Load();

  // For one port, after a Load. They must not outlive this object.
  std::shared_ptr<grpc::ServerCredentials> MakeCredentials();

 private:
  // Gives null unless Load has read the files since the last call. gRPC takes ownership.
  grpc_ssl_server_certificate_config* TakeNew();

  const TlsFiles files_;
  std::mutex mutex_;
  bool has_loaded_ = false;
  std::optional<TlsFiles> new_contents_;
};

}  // namespace faltung::access
