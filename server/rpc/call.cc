#include "server/rpc/call.h"

#include <grpc/grpc.h>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung::rpc {
namespace {

constexpr std::chrono::milliseconds kDeadlineMargin(20);

}  // namespace

Call::Call(EventLoop& loop, MessageMemory& memory)
    : strand_(loop, *owner_, [this] { Flush(); }), memory_(memory), transport_(&context_) {
  // This operation never completes if no client arrives for the call.
  context_.AsyncNotifyWhenDone(done_.Start());
}

std::string_view Call::authorization() const {
  const auto header = context_.client_metadata().find("authorization");
  if (header == context_.client_metadata().end()) return {};
  return {header->second.data(), header->second.size()};
}

void Call::Begin(Tenant& tenant) {
  start_ = std::chrono::steady_clock::now();
  tenant_ = &tenant;
  owner_->set_tenant(&tenant);
  notes_.tenant = tenant.name();
}

Call::State Call::state() const {
  const uint64_t write_wait_id = write_wait_id_;
  return {.tenant = tenant_,
          .wait_id = write_wait_id != 0 ? write_wait_id : read_wait_id_.load(),
          .is_writing = write_.is_pending || write_and_read_.is_writing(),
          .is_kept_open = is_kept_open_,
          .is_resting = is_resting_,
          .held_bytes = held_bytes_,
          .taken_bytes = pace_.taken_bytes()};
}

absl::StatusOr<Reservation> Call::ChargeRequest() {
  const auto bytes = static_cast<int64_t>(request_.Length());
  set_held_bytes(bytes);
  if (bytes <= memory_.max_request_bytes()) return memory_.Charge(bytes, *tenant_);
  request_.Clear();
  return Error(absl::StatusCode::kResourceExhausted,
               "a message has {} bytes; this server takes at most {} (--max-message-bytes), so "
               "send smaller chunks, or send taps in parts, with UploadFilter or inline_taps",
               bytes, memory_.max_request_bytes());
}

Task<Reservation> Call::ReserveToParse() {
  CO_ASSIGN_OR_RETURN(const Reservation request, ChargeRequest());
  CO_ASSIGN_OR_RETURN(const Reservation copies, co_await ReserveCopies(request.bytes(), strand_));
  co_return memory_.Charge(request.bytes() + copies.bytes(), *tenant_);
}

std::optional<Reservation> Call::TryReserve(int64_t bytes) {
  if (!memory_.HasRoom(bytes, *tenant_)) return std::nullopt;
  return memory_.Charge(bytes, *tenant_);
}

Task<Reservation> Call::Reserve(int64_t bytes, bool holds_request, Strand& strand) {
  set_held_bytes(bytes);
  std::optional<Reservation> memory = TryReserve(bytes);
  if (memory) co_return *std::move(memory);
  Flush();
  const auto enqueue = [&](std::coroutine_handle<> coroutine) {
    const auto wake = [&strand, &memory, coroutine](Reservation granted) {
      memory = std::move(granted);
      strand.Post(coroutine);
    };
    memory_.Enqueue({bytes, tenant_, holds_request, [this] { return is_cancelled(); }, wake});
  };
  co_await Awaitable{false, enqueue, [] {}};
  if (!memory || memory->bytes() == 0) co_return ClientIsGone();
  co_return *std::move(memory);
}

void Call::Flush() {
  if (!unsent_.Valid()) return;
  transport_.Write(unsent_, write_.Start());
  unsent_.Clear();
}

Task<> Call::FinishWriting() {
  if (!read_.is_pending) request_.Clear();
  co_return co_await AwaitWritten();
}

Task<> Call::Finish(absl::Status status) {
  const absl::Status written = co_await FinishWriting();
  const grpc::Status wire_status(static_cast<grpc::StatusCode>(status.code()),
                                 std::string(status.message()));
  if (RetrySource(status)) {
    // gRPC's own retries heed this, in clients that have turned them on.
    context_.AddTrailingMetadata("grpc-retry-pushback-ms", std::to_string(kRetryDelay.count()));
  }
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
  // A client cancels its call when the deadline passes, which is a little earlier there than here:
  // the header took time to come, and was rounded up to three digits.
  const auto margin = kDeadlineMargin + age() / 100;
  if (context_.deadline() - std::chrono::system_clock::now() <= margin) {
    return absl::DeadlineExceededError("the client's deadline has passed");
  }
  return absl::CancelledError("the call was cancelled or lost its connection");
}

void Call::Interrupt(const absl::Status& status) {
  const std::lock_guard lock(interrupt_mutex_);
  if (cancelled_by_ != Party::kNeither) return;
  interruption_ = status;
  if (NoteCancelledBy(Party::kServer) == Party::kClient) return;
  // Unlike TryCancel, this tells the client why, and unlike Finish it passes a write that waits.
  grpc_call_cancel_with_status(context_.c_call(), static_cast<grpc_status_code>(status.code()),
                               std::string(status.message()).c_str(), nullptr);
}

}  // namespace faltung::rpc
