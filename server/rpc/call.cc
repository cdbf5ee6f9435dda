#include "server/rpc/call.h"

#include <grpc/grpc.h>

#include "server/base/errors.h"
#include "server/rpc/message_sizes.h"

namespace faltung::rpc {

Call::Call(EventLoop& loop, MessageMemory& memory)
    : loop_(loop), memory_(memory), transport_(&context_) {
  // This never completes for a call that no client comes to.
  context_.AsyncNotifyWhenDone(done_.Start());
  loop_.KeepAwake();
}

std::string_view Call::authorization() const {
  const auto header = context_.client_metadata().find("authorization");
  if (header == context_.client_metadata().end()) return {};
  return {header->second.data(), header->second.size()};
}

absl::Status Call::ReserveForRequest(int copies) {
  const auto bytes = static_cast<int64_t>(request_.Length());
  if (bytes > memory_.max_request_bytes) {
    request_.Clear();
    return Error(absl::StatusCode::kResourceExhausted,
                 "a message has {} bytes; this server takes at most {} (--max-message-bytes), so "
                 "send smaller chunks, or send taps in parts, with UploadFilter or inline_taps",
                 bytes, memory_.max_request_bytes);
  }
  if (bytes <= kSmallMessageBytes || copies * bytes <= request_memory_.bytes()) {
    return absl::OkStatus();
  }
  ReleaseRequest();
  ASSIGN_OR_RETURN(request_memory_, memory_.budget.Reserve(copies * bytes, "this message"));
  return absl::OkStatus();
}

bool Call::holds_memory() const {
  return request_memory_.bytes() > 0 || unsent_.Length() > kSmallMessageBytes;
}

void Call::Flush() {
  if (!unsent_.Valid()) return;
  write_holds_memory_ = holds_memory();
  transport_.Write(unsent_, write_.Start());
  unsent_.Clear();
}

Task Call::FinishWriting() {
  if (!read_.is_pending) request_.Clear();
  ReleaseRequest();
  Flush();
  const bool was_written = co_await After(write_, [this] { return write_.ok; });
  co_return was_written ? absl::OkStatus() : ClientIsGone();
}

Task Call::Finish(absl::Status status) {
  const absl::Status written = co_await FinishWriting();
  const grpc::Status wire_status(static_cast<grpc::StatusCode>(status.code()),
                                 std::string(status.message()));
  transport_.Finish(wire_status, write_.Start());
  const bool was_sent = co_await After(write_, [this] { return write_.ok; });
  co_await After(read_, [] {});
  co_await After(done_, [] {});
  if (written.ok() && was_sent) co_return status;
  co_return ClientIsGone();
}

Call::Party Call::NoteCancelledBy(Party party) {
  Party first = Party::kNeither;
  return cancelled_by_.compare_exchange_strong(first, party) ? party : first;
}

absl::Status Call::ClientIsGone() {
  if (NoteCancelledBy(Party::kClient) == Party::kServer) return interruption_;
  return absl::CancelledError("the call was cancelled, timed out or lost its connection");
}

void Call::Interrupt(const absl::Status& status) {
  if (cancelled_by_ != Party::kNeither) return;
  interruption_ = status;
  if (NoteCancelledBy(Party::kServer) == Party::kClient) return;
  // Unlike TryCancel, this tells the client why, and unlike Finish it passes a write that waits.
  grpc_call_cancel_with_status(context_.c_call(), static_cast<grpc_status_code>(status.code()),
                               std::string(status.message()).c_str(), nullptr);
}

}  // namespace faltung::rpc
