// Turns certificate files into gRPC credentials, which can change while the server runs. gRPC would
// report any fault in the files only as a port that cannot be bound, so the files are checked here.
// Any thread may call a Certificates.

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
  std::string client_ca;  // If not empty, every client needs a certificate from this CA.
};

class Certificates {
 public:
  explicit Certificates(TlsFiles files) : files_(std::move(files)) {}

  // Reads the files, for the connections that start from now on. A failure changes nothing.
  absl::Status Load();

  // Returns credentials for one port, which must not outlive this object. Call Load first.
  std::shared_ptr<grpc::ServerCredentials> MakeCredentials();

 private:
  // Returns the certificates that Load has read since the last call, or null if there are none.
  // gRPC takes ownership.
  grpc_ssl_server_certificate_config* TakeNew();

  const TlsFiles files_;
  std::mutex mutex_;
  bool has_loaded_ = false;
  std::optional<TlsFiles> new_contents_;
};

}  // namespace faltung::access
