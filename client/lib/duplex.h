// Moves the messages of one stream or scene, in one call after another. Not installed.
//
// The caller's thread writes. The reader thread starts each call and reads it. A third thread
// replays the recent input to a call that resumes, so that neither direction waits for the other.
// The Driver is only ever called under a lock.

#pragma once

#include <absl/status/statusor.h>

#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

#include "client/lib/address.h"
#include "client/lib/connection.h"
#include "client/lib/driver.h"
#include "client/lib/resume_policy.h"
#include "client/lib/status.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {

template <typename Driver, typename Handlers>
class Duplex {
 public:
  template <typename Config>
  Duplex(std::shared_ptr<const Connection> connection, const Config& config, Handlers handlers)
      : connection_(std::move(connection)),
        handlers_(std::move(handlers)),
        is_local_(IsOnThisMachine(connection_->options().address)),
        driver_(config, connection_->options().resume_seconds) {}

  ~Duplex() { Abort(Cancelled()); }

  // For what the driver no longer changes once it is open.
  const Driver& driver() const { return driver_; }

  absl::Status Open() {
    reader_ = std::jthread([this] { RunReader(); });
    Lock lock(mutex_);
    changed_.wait(lock, [this] { return result_ || opened_calls_ > 0; });
    return opened_calls_ > 0 ? absl::OkStatus() : result_->status();
  }

  // Calls `add(driver)` once the server is not far behind, and sends what that has added.
  template <typename Add>
  absl::Status Send(Add add) {
    Lock lock(mutex_);
    changed_.wait(lock, [this] { return result_ || !IsFarAheadOfOutput(); });
    if (!result_) add(driver_);
    return SendInSomeCall(std::move(lock));
  }

  absl::StatusOr<v1::StreamSummary> Finish() {
    Lock lock(mutex_);
    driver_.EndInput();
    SendInSomeCall(std::move(lock)).IgnoreError();
    if (reader_.joinable()) reader_.join();
    return *result_;
  }

  // Makes the stream end with this error.
  void Abort(const absl::Status& error) {
    const Lock lock(mutex_);
    abort_.Update(error);
    if (context_ != nullptr) context_->TryCancel();
    changed_.notify_all();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Request = typename Driver::Request;
  using Response = typename Driver::Response;
  using Call = grpc::ClientReaderWriter<Request, Response>;

  // Flow control alone lets tens of megabytes queue up, which leave the caches before the server
  // gets to them. Without a network in between, a little is enough to keep the server busy.
  bool IsFarAheadOfOutput() const {
    constexpr int64_t kMaxUnansweredBytes = 2 << 20;
    return is_local_ && driver_.unanswered_bytes() > kMaxUnansweredBytes;
  }

  // Returns once a call has taken all that the driver has to send, or the stream has ended.
  absl::Status SendInSomeCall(Lock lock) {
    while (!result_) {
      const int64_t opened_calls = opened_calls_;
      lock.unlock();
      if (SendInOpenCall()) return absl::OkStatus();
      lock.lock();
      changed_.wait(lock, [&] { return result_ || opened_calls_ != opened_calls; });
    }
    RETURN_IF_ERROR(result_->status());
    return absl::FailedPreconditionError("the stream has finished");
  }

  // Returns false if no call is open, or if the call ends before it has taken everything.
  bool SendInOpenCall() {
    const Lock write_lock(write_mutex_);
    while (open_call_ != nullptr) {
      Lock lock(mutex_);
      const Step step = driver_.Next(request_);
      lock.unlock();
      if (step == Step::kNothing) return true;
      if (step == Step::kEndOfInput) return open_call_->WritesDone();
      if (!open_call_->Write(request_)) break;
    }
    return false;
  }

  void SetOpenCall(Call* call) {
    const Lock write_lock(write_mutex_);
    const Lock lock(mutex_);
    open_call_ = call;
    if (call != nullptr) ++opened_calls_;
    changed_.notify_all();
  }

  void RunReader() {
    absl::StatusOr<v1::StreamSummary> result = RunCalls();
    if (!result.ok() && driver_.info()) Invoke(handlers_.on_error, result.status()).IgnoreError();
    const Lock lock(mutex_);
    result_ = std::move(result);
    changed_.notify_all();
  }

  absl::StatusOr<v1::StreamSummary> RunCalls() {
    absl::Status first_failure;
    for (Connection connection = *connection_;;) {
      const Failure end = RunCall(connection);
      Lock lock(mutex_);
      RETURN_IF_ERROR(abort_);
      if (summary_) return *summary_;
      ASSIGN_OR_RETURN(const Retry retry, driver_.Fail(end));
      if (opened_calls_ == 0 && !connection.options().retries_opening) {
        // Trying the other endpoints after a refusal takes no waiting.
        first_failure.Update(end.status);
        if (retry.endpoint.empty()) return first_failure;
      }
      if (changed_.wait_until(lock, retry.time, [this] { return !abort_.ok(); })) return abort_;
      connection = connection.Reconnect(retry.endpoint);
    }
  }

  // The result matters only if the call has ended without a summary.
  Failure RunCall(const Connection& connection) {
    grpc::ClientContext context;
    if (absl::Status status = connection.Authorize(context); !status.ok()) return {status};
    Lock lock(mutex_);
    context_ = &context;
    if (!abort_.ok()) context.TryCancel();
    auto opening = driver_.StartCall();
    lock.unlock();

    const auto call =
        (v1::ConvolutionService::Stub(connection.channel()).*Driver::kMethod)(&context);
    while (!opening.empty() && call->Write(opening.front())) opening.pop_front();
    ReadResponses(*call);
    const grpc::Status status = call->Finish();

    lock.lock();
    context_ = nullptr;
    lock.unlock();
    return connection.FailureOf(status, context);
  }

  void ReadResponses(Call& call) {
    std::jthread replayer;
    for (Response response; call.Read(&response);) {
      Lock lock(mutex_);
      const auto event = abort_.ok() ? driver_.Take(response) : abort_;
      changed_.notify_all();
      lock.unlock();
      if (const absl::Status status = event.ok() ? Dispatch(*event, handlers_) : event.status();
          !status.ok()) {
        Abort(status);
        continue;
      }
      if (event->opened || event->resumed) SetOpenCall(&call);
      if (event->resumed) replayer = std::jthread([this] { SendInOpenCall(); });
      if (event->finished) summary_ = event->finished;
    }
    SetOpenCall(nullptr);
  }

  const std::shared_ptr<const Connection> connection_;
  const Handlers handlers_;
  const bool is_local_;

  // Held while a request is written, and locked before mutex_. Guards the two members below.
  std::mutex write_mutex_;
  Call* open_call_ = nullptr;  // The current call, from its info to its last response.
  Request request_;

  // Never held while waiting for the network. Guards the members below, up to result_.
  std::mutex mutex_;
  std::condition_variable changed_;
  Driver driver_;
  grpc::ClientContext* context_ = nullptr;  // That of the current call, if there is one.
  int64_t opened_calls_ = 0;
  absl::Status abort_;  // The first error that Abort was given.
  std::optional<absl::StatusOr<v1::StreamSummary>> result_;  // Set when the reader ends.

  std::optional<v1::StreamSummary> summary_;  // Only the reader uses this.
  std::jthread reader_;
};

}  // namespace faltung
