#include "client/web/upstream.h"

#include <grpcpp/channel.h>

#include <thread>
#include <utility>

#include "client/common/advice.h"
#include "client/common/terminal.h"

namespace faltung::web {

Upstream::Upstream(ClientOptions options, std::string why_tokens)
    : options_(std::move(options)),
      why_tokens_(std::move(why_tokens)),
      client_(options_),
      stub_(client_.channel()) {
  std::thread([this] { Watch(); }).detach();
}

absl::Status Upstream::CheckHealth() {
  std::unique_lock lock(mutex_);
  probed_.wait_for(lock, std::chrono::seconds(2), [this] { return health_.has_value(); });
  return health_.value_or(absl::UnavailableError("the gateway's server does not answer"));
}

Client Upstream::ClientForStream(const std::string& token) {
  constexpr int kStreamsPerConnection = 32;
  const std::lock_guard lock(mutex_);
  // A channel that has failed would refuse calls until its next attempt to connect.
  if (streams_left_ == 0 ||
      stream_client_->channel()->GetState(false) == GRPC_CHANNEL_TRANSIENT_FAILURE) {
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

absl::Status Upstream::Probe() {
  const absl::Status status = Call("", &Stub::GetFilterLimits).status();
  if (absl::IsUnauthenticated(status) || (status.ok() && why_tokens_.empty()))
    return absl::OkStatus();
  if (!status.ok()) return AdviseOnConnection(status, client_, options_);
  return absl::FailedPreconditionError(
      "the server takes calls without a token, so the gateway serves nothing: " + why_tokens_);
}

void Upstream::Watch() {
  using std::chrono::system_clock;
  grpc::Channel& channel = *client_.channel();
  for (absl::StatusCode logged = absl::StatusCode::kOk;;) {
    const absl::Status status = Probe();
    if (std::exchange(logged, status.code()) != status.code() && !expects_loss_)
      Notify(status.ok() ? Info("the server is back")
                         : Warning("{}", std::string(status.message())));
    const bool has_answered = status.ok() || absl::IsFailedPrecondition(status);
    std::unique_lock lock(mutex_);
    health_ = status.ok()    ? status
              : has_answered ? absl::UnavailableError(status.message())
                             : absl::UnavailableError("the gateway cannot reach its server");
    probed_.notify_all();
    lock.unlock();
    // While this thread waits, it reads the socket, and so it learns of a loss at once.
    if (has_answered) {
      channel.WaitForStateChange(GRPC_CHANNEL_READY, system_clock::time_point::max());
      lock.lock();
      health_.reset();
    } else {
      channel.WaitForStateChange(channel.GetState(/*try_to_connect=*/true),
                                 system_clock::now() + std::chrono::seconds(1));
    }
  }
}

}  // namespace faltung::web
