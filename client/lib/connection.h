// How to reach a server: the channel, and the metadata of its calls. Immutable. Not installed.

#pragma once

#include <absl/status/status.h>
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <memory>
#include <string>
#include <vector>

#include "client/lib/resume_policy.h"
#include "faltung/client.h"

namespace faltung {

// How many taps go into one request: well within a server's limit on its size.
inline constexpr int kValuesPerMessage = 100'000;

class Connection {
 public:
  // Connects at the first call, and shares its socket only with its copies. With an `endpoint` (see
  // address.h) it connects there, rather than where gRPC would for the address.
  explicit Connection(ClientOptions options, const std::string& endpoint = "");

  const ClientOptions& options() const { return options_; }
  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

  // Returns a new connection for a call that resumes, because a balancer may have tied this one to
  // a server that is leaving.
  Connection Reconnect(const std::string& endpoint) const { return Connection(options_, endpoint); }

  Connection WithToken(const std::string& token) const {
    Connection copy = *this;
    copy.options_.token = token;
    return copy;
  }

  // Adds the token to a call. Fails if the token or the TLS options cannot be used.
  absl::Status Authorize(grpc::ClientContext& context) const;

  // Where the address leads, apart from the server that has answered a call. Looks up its name.
  std::vector<std::string> OtherEndpoints(const grpc::ClientContext& context) const;
  // Describes a call that has ended before its streams.
  Failure FailureOf(const grpc::Status& status, const grpc::ClientContext& context) const;

 private:
  ClientOptions options_;
  std::shared_ptr<grpc::Channel> channel_;
};

}  // namespace faltung
