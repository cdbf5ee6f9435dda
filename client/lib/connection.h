// How to reach a server: the channel, and what each call on it carries. Immutable. Not installed.

#ifndef FALTUNG_CLIENT_LIB_CONNECTION_H_
#define FALTUNG_CLIENT_LIB_CONNECTION_H_

#include <absl/status/status.h>
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <memory>
#include <string>

#include "faltung/client.h"

namespace faltung {

// How many taps go into one request: well within a server's limit on its size.
inline constexpr int kValuesPerMessage = 100'000;

class Connection {
 public:
  // Connects at the first call, and shares its socket with no other.
  explicit Connection(ClientOptions options);

  const ClientOptions& options() const { return options_; }
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

  absl::Status Authorize(grpc::ClientContext& context) const;

 private:
  ClientOptions options_;
  std::shared_ptr<grpc::Channel> channel_;
};

// Whether the address is a Unix socket, localhost or a loopback address.
bool IsOnThisMachine(const std::string& address);

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_CONNECTION_H_
