#include "server/services/call_port.h"

#include <utility>

#include "server/wire/messages.h"
#include "server/wire/proto_conversion.h"

namespace faltung::services {
namespace {

// After a larger chunk, reading ahead gains nothing that would be worth its memory.
constexpr int64_t kMaxReadAheadBytes = int64_t{2} << 20;

}  // namespace

Task<CallPort::Received> CallPort::Read() {
  // The next request is probably as large as the last. It may be long in coming, so the reservation
  // is given back at once.
  if (call_.pace().MustQueueAfter(chunk_bytes_) && !next_memory_) {
    CO_RETURN_IF_ERROR((co_await call_.ReserveInTurn(chunk_bytes_)).status());
  }
  next_memory_.reset();
  // If the client is gone rather than done, a write or the next heavy slice finds that out.
  const bool has_request = co_await call_.Read();
  Received received;
  if (!has_request) co_return std::move(received);
  CO_ASSIGN_OR_RETURN(Reservation memory, call_.ChargeRequest());
  CO_ASSIGN_OR_RETURN(received.request, wire::Request::Read(call_.request(), std::move(memory),
                                                            call_.request_arrival(), type_));
  const bool is_chunk = received.request.kind() == wire::Request::Kind::kSamples;
  chunk_bytes_ = is_chunk ? received.request.size() : 0;
  if (!is_chunk && rpc::NeedsMemoryToParse(received.request.size())) {
    CO_ASSIGN_OR_RETURN(received.parsing_memory,
                        co_await call_.ReserveCopies(received.request.size(), strand()));
  }
  co_return std::move(received);
}

void CallPort::ReadAhead() {
  if (chunk_bytes_ > kMaxReadAheadBytes || call_.pace().is_slow()) return;
  next_memory_ = call_.TryReserve(chunk_bytes_);
  if (next_memory_) call_.ReadAhead();
}

Task<> CallPort::SendSamples(int64_t size) {
  const grpc::Slice response = samples_->Finish(size);
  if (size == 0) co_return absl::OkStatus();
  grpc::ByteBuffer message(&response, 1);
  co_return co_await call_.Write(message, rpc::SendTime::kWhenWaiting);
}

Task<> CallPort::SendInfo(const session::StreamInfo& info) {
  grpc::ByteBuffer message = wire::Serialize(wire::ToProto(info));
  const bool is_first = !std::exchange(has_sent_, true);
  co_return co_await call_.Write(message,
                                 is_first ? rpc::SendTime::kNow : rpc::SendTime::kWhenWaiting);
}

}  // namespace faltung::services
