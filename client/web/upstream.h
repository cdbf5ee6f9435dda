// The Faltung server behind the gateway. Each call carries its visitor's token and no other, so the
// server alone decides what a visitor may do.
//
// That is safe only if the server asks for tokens. One that trusts its network, or the gateway's
// client certificate, would let every visitor in. So a thread calls the server without a token
// after each connection, and a gateway that needs a refusal serves nothing until it has had one.
//
// Any thread may call the methods. The object lasts until the process ends.

#pragma once

#include <absl/status/statusor.h>
#include <grpcpp/client_context.h>

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <string>

#include "client/lib/status.h"
#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung::web {

class Upstream {
 public:
  using Stub = v1::FilterService::Stub;

  // Unless `why_tokens` is empty, the server must ask for tokens, and that text says why.
  Upstream(ClientOptions options, std::string why_tokens);

  // Fails while no server is there, or only one that is too trusting.
  absl::Status CheckHealth();
  // The same, but only for a gateway that needs a refusal.
  absl::Status CheckSafety() { return why_tokens_.empty() ? absl::OkStatus() : CheckHealth(); }

  // A client for one stream. A few dozen streams share a connection: under load their messages then
  // share packets, and a balancer can still spread the connections.
  Client ClientForStream(const std::string& token);
  // Gives the next stream a new connection, which may lead to a replica with more room.
  void LeaveConnection();

  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(const std::string& token,
                                grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&,
                                                             Response*),
                                const Request& request = {}) {
    grpc::ClientContext context;
    context.set_deadline(std::chrono::system_clock::now() + std::chrono::seconds(30));
    if (!token.empty()) context.AddMetadata("authorization", "Bearer " + token);
    Response response;
    RETURN_IF_ERROR(FromGrpc((stub_.*method)(&context, request, &response)));
    return response;
  }

  absl::StatusOr<v1::Filter> GetFilter(const std::string& token, const std::string& name);
  absl::Status DeleteFilter(const std::string& token, const std::string& name);
  // Fails unless the token may change filters. It changes nothing.
  absl::Status CheckAdmin(const std::string& token);

  // Keeps the log quiet about a loss of the server, which the caller is about to stop.
  void ExpectLoss() { expects_loss_ = true; }

 private:
  void Watch();
  absl::Status Probe();

  const ClientOptions options_;
  const std::string why_tokens_;
  const Client client_;
  Stub stub_;
  std::atomic<bool> expects_loss_ = false;

  std::mutex mutex_;  // Guards the members below.
  std::optional<Client> stream_client_;
  int streams_left_ = 0;  // How many more may open on that client.
  std::condition_variable probed_;
  std::optional<absl::Status> health_;  // Unset from the loss of a connection to the next probe.
};

}  // namespace faltung::web
