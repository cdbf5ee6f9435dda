#include "server/batch/batch_stream.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <functional>
#include <string>
#include <utility>

#include "server/base/retry.h"
#include "server/wire/proto_conversion.h"

namespace faltung::batch {
namespace {

v1::StreamError ToError(const absl::Status& status) {
  v1::StreamError error;
  error.set_code(static_cast<int>(status.code()));
  // A database's error text may be in any encoding, which would make the whole response unparsable.
  std::string& message = *error.mutable_message() = std::string(status.message());
  std::replace_if(message.begin(), message.end(), std::not_fn(absl::ascii_isascii), '?');
  if (RetrySource(status)) error.set_retry_delay_ms(kRetryDelay.count());
  return error;
}

}  // namespace

void BatchStream::StartOver() {
  if (config_) queue_.PutBack(*std::exchange(config_, std::nullopt));
  has_read_ = false;
}

Task<> BatchStream::Finish(const absl::StatusOr<session::StreamSummary>& result) {
  if (!has_read_) queue_.DropConfig();
  config_.reset();
  samples_.reset();
  queue_.set_kept_open(false);
  v1::StreamResponse response;
  if (result.ok()) {
    *response.mutable_summary() = wire::ToProto(*result).summary();
  } else {
    *response.mutable_error() = ToError(result.status());
  }
  return SendResponse(std::move(response), /*must_wait=*/true);
}

Task<BatchStream::Received> BatchStream::Read() {
  config_.reset();
  const bool is_first = !std::exchange(has_read_, true);
  Received received;
  CO_ASSIGN_OR_RETURN(received.request, co_await queue_.Next());
  if (received.request.kind() == wire::Request::Kind::kSamples) co_return std::move(received);
  if (is_first) config_ = received.request;
  if (const int64_t size = received.request.size(); rpc::NeedsMemoryToParse(size)) {
    CO_ASSIGN_OR_RETURN(received.parsing_memory, co_await call_.ReserveCopies(size, strand()));
  }
  received.is_clip = is_clip();
  if (received.is_clip) received.next_chunk_bytes = queue_.next_chunk_bytes();
  co_return std::move(received);
}

Task<> BatchStream::SendSamples(int64_t size) {
  grpc::Slice response = samples_->FinishInBatch(size, id_);
  if (size == 0) return Defer<void>(absl::OkStatus);
  return outbox_.Send(std::move(response), strand());
}

Task<> BatchStream::SendInfo(const session::StreamInfo& info) {
  config_.reset();
  v1::StreamResponse response;
  *response.mutable_info() = wire::ToProto(info).info();
  return SendResponse(std::move(response), /*must_wait=*/false);
}

Task<> BatchStream::SendResponse(v1::StreamResponse response, bool must_wait) {
  response.set_stream_id(id_);
  v1::ConvolveManyResponse message;
  *message.add_responses() = std::move(response);
  return outbox_.Send(grpc::Slice(message.SerializeAsString()), strand(), must_wait);
}

absl::Status BatchStream::CheckWanted() {
  RETURN_IF_ERROR(queue_.CheckWanted());
  return call_.CheckWanted();
}

}  // namespace faltung::batch
