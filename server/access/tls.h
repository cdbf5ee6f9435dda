// From certificate files to gRPC's credentials. gRPC would report any fault in them only as a port
// that cannot be bound, so they are checked here.

#ifndef FALTUNG_SERVER_ACCESS_TLS_H_
#define FALTUNG_SERVER_ACCESS_TLS_H_

#include <absl/status/statusor.h>

#include <memory>
#include <string>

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

absl::StatusOr<std::shared_ptr<grpc::ServerCredentials>> MakeCredentials(const TlsFiles& files);

}  // namespace faltung::access

#endif  // FALTUNG_SERVER_ACCESS_TLS_H_
