// The Faltung server behind the gateway. Each call carries its visitor's token and no other, so the
// server alone decides what a visitor may do.
//
// That is safe only if the server asks for tokens. One that trusts its network, or the gateway's
// client certificate, would let every visitor in. So each visitor's token is first tried with Call,
// on a connection that a thread has probed without a token. The thread then watches that
// connection, and makes a new one when it is lost or its replica drains.
//
// Any thread may call the methods. The object lasts until the process ends.

#pragma once

#include <absl/functional/function_ref.h>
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

  // Fails while no server is there, or only one that should ask for tokens and does not.
  absl::Status CheckHealth() { return ProbedClient().status(); }
  // CheckHealth if the server must ask for tokens, and otherwise OK.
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
    Response response;
    RETURN_IF_ERROR(CallWith(token, [&](Stub& stub, grpc::ClientContext& context) {
      return (stub.*method)(&context, request, &response);
    }));
    return response;
  }

  absl::StatusOr<v1::Filter> GetFilter(const std::string& token, const std::string& name);
  absl::Status DeleteFilter(const std::string& token, const std::string& name);
  // Fails unless the token may change filters. It changes nothing.
  absl::Status CheckAdmin(const std::string& token);

  // Keeps the log quiet about a loss of the server, which the caller is about to stop.
  void ExpectLoss() { expects_loss_ = true; }

 private:
  using Method = absl::FunctionRef<grpc::Status(Stub&, grpc::ClientContext&)>;

  // Waits up to 5 seconds while Watch has no connection, or only that of the client `failed`.
  absl::StatusOr<Client> ProbedClient(const Client* failed = nullptr);
  absl::Status CallWith(const std::string& token, Method method);
  void Watch();
  absl::Status Probe(const Client& client) const;
  void Publish(std::optional<absl::StatusOr<Client>> probed);

  const ClientOptions options_;
  const std::string why_tokens_;
  std::atomic<bool> expects_loss_ = false;

  std::mutex mutex_;  // Guards the members below.
  std::optional<Client> stream_client_;
  int streams_left_ = 0;  // How many more may open on that client.
  std::condition_variable published_;
  std::optional<absl::StatusOr<Client>>
      probed_;  // Unset from a connection's loss to the next probe.
};

}  // namespace faltung::web
