#include "client/web/upstream.h"

#include <grpcpp/channel.h>

#include <thread>
#include <utility>

#include "client/common/advice.h"
#include "client/common/health.h"
#include "client/common/terminal.h"

namespace faltung::web {
namespace {

using std::chrono::seconds;
using std::chrono::system_clock;

bool IsServing(const Client& client) { return AskForHealth(client).value_or("") == kServing; }

}  // namespace

Upstream::Upstream(ClientOptions options, std::string why_tokens)
    : options_(std::move(options)), why_tokens_(std::move(why_tokens)) {
  std::thread([this] { Watch(); }).detach();
}

absl::StatusOr<Client> Upstream::ProbedClient(const Client* failed) {
  const auto is_known = [&] {
    return probed_ &&
           !(failed != nullptr && probed_->ok() && (*probed_)->channel() == failed->channel());
  };
  std::unique_lock lock(mutex_);
  if (published_.wait_for(lock, seconds(5), is_known)) return *probed_;
  return absl::UnavailableError("the gateway's server does not answer");
}

absl::Status Upstream::CallWith(const std::string& token, Method method) {
  const auto call = [&](const Client& client) {
    grpc::ClientContext context;
    context.set_deadline(system_clock::now() + seconds(30));
    if (!token.empty()) context.AddMetadata("authorization", "Bearer " + token);
    Stub stub(client.channel());
    return FromGrpc(method(stub, context));
  };
  ASSIGN_OR_RETURN(const Client client, ProbedClient());
  absl::Status status = call(client);
  if (!absl::IsUnavailable(status) || IsServing(client)) return status;
  ASSIGN_OR_RETURN(const Client next, ProbedClient(&client));
  return call(next);
}

Client Upstream::ClientForStream(const std::string& token) {
  constexpr int kStreamsPerConnection = 32;
  const std::lock_guard lock(mutex_);
  if (streams_left_ == 0) {
    stream_client_.emplace(options_);
    streams_left_ = kStreamsPerConnection;
  }
  --streams_left_;
  return stream_client_->WithToken(token);
}

void Upstream::LeaveConnection() {
  const std::lock_guard lock(mutex_);
  streams_left_ = 0;
}

absl::StatusOr<v1::Filter> Upstream::GetFilter(const std::string& token, const std::string& name) {
  v1::GetFilterRequest request;
  request.set_name(name);
  return Call(token, &Stub::GetFilter, request);
}

absl::Status Upstream::DeleteFilter(const std::string& token, const std::string& name) {
  v1::DeleteFilterRequest request;
  request.set_name(name);
  return Call(token, &Stub::DeleteFilter, request).status();
}

// The server checks the role before the name, and no filter has an empty name.
absl::Status Upstream::CheckAdmin(const std::string& token) {
  const absl::Status status = DeleteFilter(token, "");
  return absl::IsInvalidArgument(status) ? absl::OkStatus() : status;
}

absl::Status Upstream::Probe(const Client& client) const {
  const absl::Status status = client.GetFilterLimits().status();
  if (absl::IsUnauthenticated(status) || (status.ok() && why_tokens_.empty()))
    return absl::OkStatus();
  if (!status.ok()) return AdviseOnConnection(status, client, options_);
  return absl::FailedPreconditionError(
      "the server takes calls without a token, so the gateway serves nothing: " + why_tokens_);
}

void Upstream::Publish(std::optional<absl::StatusOr<Client>> probed) {
  const std::lock_guard lock(mutex_);
  probed_ = std::move(probed);
  streams_left_ = 0;  // The streams' connection may lead to the same lost or draining replica.
  published_.notify_all();
}

void Upstream::Watch() {
  for (absl::StatusCode logged = absl::StatusCode::kOk;;) {
    const Client client(options_);
    const absl::Status status = Probe(client);
    if (std::exchange(logged, status.code()) != status.code() && !expects_loss_)
      Notify(status.ok() ? Info("the server is back")
                         : Warning("{}", std::string(status.message())));
    if (!status.ok()) {
      // Visitors are not told the server's address.
      Publish(absl::UnavailableError(absl::IsFailedPrecondition(status)
                                         ? status.message()
                                         : "the gateway cannot reach its server"));
      std::this_thread::sleep_for(std::chrono::milliseconds(250));
      continue;
    }
    Publish(client);
    // While this thread waits, it reads the socket, and so it learns of a loss at once.
    while (!client.channel()->WaitForStateChange(GRPC_CHANNEL_READY,
                                                 system_clock::now() + seconds(1)) &&
           IsServing(client)) {
    }
    Publish(std::nullopt);
  }
}

}  // namespace faltung::web
