#include "server/services/lane.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <functional>
#include <string>
#include <utility>

#include "server/base/retry.h"
#include "server/services/proto_conversion.h"

namespace faltung::services {
namespace {

using v1::StreamRequest;

// What a request that waits takes beside its bytes. A config may have a new lane waiting with it.
constexpr int64_t kRequestBytes = 512;
constexpr int64_t kConfigBytes = 4096;
// A stream that works off a backlog lets the others have a turn after so many requests.
constexpr int kMaxRequestsInARow = 8;

absl::Status Cancelled() { return absl::CancelledError("the client cancelled the stream"); }

v1::StreamError ToError(const absl::Status& status) {
  v1::StreamError error;
  error.set_code(static_cast<int>(status.code()));
  // A database's words may be in any encoding, and a client could not parse the whole message.
  std::string& message = *error.mutable_message() = std::string(status.message());
  std::replace_if(message.begin(), message.end(), std::not_fn(absl::ascii_isascii), '?');
  if (RetrySource(status)) error.set_retry_delay_ms(kRetryDelay.count());
  return error;
}

}  // namespace

void Lane::Push(BatchedRequest request) {
  // This chunk is answered at once, so it can stay in its message.
  if (request.kind() == StreamRequest::kSamples && waits_since_ && waiting_.empty() &&
      !outbox_.is_full()) {
    waiting_.push_back({std::move(request)});
    return strand_.WakeNow();
  }
  const BatchedRequest::Kind kind = request.kind();
  if (kind == StreamRequest::kCancel) {
    (last_config_ != nullptr ? last_config_->is_cancelled : is_cancelled_) = true;
  }
  const int64_t bytes =
      request.Isolate() + (kind == StreamRequest::kConfig ? kConfigBytes : kRequestBytes);
  const int64_t charged_bytes = request.charged_bytes();
  waiting_.push_back({std::move(request), bytes, charged_bytes});
  if (kind == StreamRequest::kConfig) last_config_ = &waiting_.back();
  if (kind == StreamRequest::kEnd) ++waiting_ends_;
  owner_.AddBacklog(bytes, charged_bytes);
  if (waits_since_) strand_.WakeNow();
}

BatchedRequest Lane::Pop() {
  if (last_config_ == &waiting_.front()) last_config_ = nullptr;
  Waiting first = std::move(waiting_.front());
  waiting_.pop_front();
  if (first.request.kind() == StreamRequest::kEnd) --waiting_ends_;
  if (first.bytes > 0) owner_.AddBacklog(-first.bytes, -first.charged_bytes);
  return std::move(first.request);
}

void Lane::Close(const absl::Status& status) {
  is_closed_ = true;
  call_failure_.Update(status);
  if (waits_since_) strand_.Wake();
}

void Lane::TimeOut(Clock::time_point time, const absl::Status& status) {
  if (keeps_open_ || !waits_since_ || *waits_since_ >= time) return;
  interruption_ = status;
  strand_.Wake();
}

bool Lane::StartStream() {
  while (!waiting_.empty() &&
         (waiting_.front().request.kind() != StreamRequest::kConfig || !call_failure_.ok())) {
    Pop();
  }
  notes_ = {.tenant = call().tenant().name(), .stream_id = id_};
  interruption_ = absl::OkStatus();
  requests_read_ = 0;
  is_cancelled_ = false;
  return !waiting_.empty();
}

void Lane::StartOver() {
  if (config_) waiting_.push_front({*std::exchange(config_, std::nullopt)});
  requests_read_ = 0;
}

Task<> Lane::Finish(const absl::StatusOr<session::StreamSummary>& result) {
  // A stream that was refused has not taken its config.
  if (requests_read_ == 0 && !waiting_.empty()) Pop();
  current_.reset();
  if (std::exchange(keeps_open_, false)) owner_.CountKeptOpen(-1);
  Begin(0);
  if (!parse_failure_.ok()) owner_.Fail(parse_failure_);
  CO_RETURN_IF_ERROR(call_failure_);
  v1::StreamResponse response;
  if (result.ok()) {
    *response.mutable_summary() = ToProto(*result).summary();
  } else {
    *response.mutable_error() = ToError(result.status());
  }
  co_return co_await SendResponse(std::move(response), /*must_wait=*/true);
}

Task<bool> Lane::Next() {
  current_.reset();
  if (!waiting_.empty() && ++requests_in_a_row_ > kMaxRequestsInARow) {
    requests_in_a_row_ = 0;
    co_await strand_.Yield();
  }
  while (waiting_.empty() && !is_closed_ && interruption_.ok()) {
    requests_in_a_row_ = 0;
    waits_since_ = Clock::now();
    co_await strand_.Wait();
    waits_since_.reset();
  }
  CO_RETURN_IF_ERROR(call_failure_);
  CO_RETURN_IF_ERROR(interruption_);
  if (waiting_.empty()) co_return false;
  is_cancelled_ |= requests_read_ == 0 && waiting_.front().is_cancelled;
  current_ = Pop();
  config_ = ++requests_read_ == 1 ? current_ : std::nullopt;
  if (current_->kind() == StreamRequest::kCancel) co_return Cancelled();
  co_return current_->kind() != StreamRequest::kEnd;
}

Task<std::optional<Reservation>> Lane::ReadConfigPart() {
  CO_ASSIGN_OR_RETURN(const bool has_request, co_await Next());
  if (!has_request) co_return std::nullopt;
  CO_ASSIGN_OR_RETURN(Reservation memory, co_await call().ReserveCopies(current_->size(), strand_));
  co_return std::optional(std::move(memory));
}

int64_t Lane::first_chunk_bytes() const {
  if (!has_whole_input()) return 0;
  const BatchedRequest& next = waiting_.front().request;
  return next.kind() == StreamRequest::kSamples ? next.samples_size() : 0;
}

absl::Status Lane::ParseConfigPart(v1::ConvolveRequest& request) {
  parse_failure_ = current_->Parse(request);
  current_.reset();
  return parse_failure_;
}

void Lane::KeepOpen() {
  if (!std::exchange(keeps_open_, true)) owner_.CountKeptOpen(1);
}

void Lane::Begin(double bytes_per_second) {
  config_.reset();
  rpc::ClientPace& pace = outbox_.pace();
  pace.AddBytesPerSecond(bytes_per_second - std::exchange(bytes_per_second_, bytes_per_second));
}

Task<StreamPort::Request> Lane::Read() {
  CO_ASSIGN_OR_RETURN(const bool has_request, co_await Next());
  if (!has_request) co_return Request();
  if (current_->kind() == StreamRequest::kSamples) {
    current_->FindSamples(pieces_);
    co_return Request{pieces_};
  }
  CO_RETURN_IF_ERROR(ParseConfigPart(parsed_));
  co_return Request{.other = &parsed_};
}

Task<> Lane::Send(const session::StreamInfo& info) {
  v1::StreamResponse response;
  *response.mutable_info() = ToProto(info).info();
  return SendResponse(std::move(response), /*must_wait=*/false);
}

Task<> Lane::Send(SamplesResponse& samples) {
  return outbox_.Send(samples.FinishInBatch(id_), strand_);
}

Task<> Lane::SendResponse(v1::StreamResponse response, bool must_wait) {
  response.set_stream_id(id_);
  v1::ConvolveManyResponse message;
  *message.add_responses() = std::move(response);
  return outbox_.Send(grpc::Slice(message.SerializeAsString()), strand_, must_wait);
}

absl::Status Lane::CheckWanted() {
  RETURN_IF_ERROR(call_failure_);
  if (is_cancelled_) return Cancelled();
  return call().is_cancelled() ? call().ClientIsGone() : absl::OkStatus();
}

}  // namespace faltung::services
