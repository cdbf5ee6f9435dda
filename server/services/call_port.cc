#include "server/services/call_port.h"

#include <chrono>
#include <utility>

#include "server/services/proto_conversion.h"

namespace faltung::services {
namespace {

// After a larger chunk, reading ahead gains nothing that would be worth its memory.
constexpr int64_t kMaxReadAheadBytes = int64_t{2} << 20;

}  // namespace

Task<std::optional<Reservation>> CallPort::ReadConfigPart() {
  const bool has_request = co_await call().Read();
  if (!has_request) co_return std::nullopt;
  CO_ASSIGN_OR_RETURN(Reservation memory, co_await call().ReserveToParse());
  co_return std::optional(std::move(memory));
}

absl::Status CallPort::ParseConfigPart(v1::ConvolveRequest& request) {
  return Parse(call().request(), request);
}

void CallPort::Begin(double bytes_per_second) { pace_.AddBytesPerSecond(bytes_per_second); }

Task<StreamPort::Request> CallPort::Read() {
  request_.Release();
  memory_ = {};
  // The next request is probably as large. It may be long in coming, so nothing is held for it.
  if (size_ > pace_.max_unqueued_bytes() && !next_memory_) {
    CO_RETURN_IF_ERROR((co_await call().ReserveInTurn(size_)).status());
  }
  next_memory_.reset();
  // If the client is gone rather than done, a write or the next heavy slice finds that out.
  const bool has_request = co_await call().Read();
  if (!has_request) co_return Request();
  size_ = static_cast<int64_t>(call().request().Length());
  CO_ASSIGN_OR_RETURN(memory_, call().ChargeRequest());
  CO_RETURN_IF_ERROR(request_.Read(call().request()));
  if (request_.kind() == v1::ConvolveRequest::kSamples) co_return Request{request_.samples()};
  co_return Request{.other = &request_.message()};
}

void CallPort::ReadAhead() {
  if (size_ > kMaxReadAheadBytes || pace_.is_slow()) return;
  next_memory_ = call().TryReserve(size_);
  if (next_memory_) call().ReadAhead();
}

Task<> CallPort::Send(const session::StreamInfo& info) {
  grpc::ByteBuffer message = Serialize(ToProto(info));
  const bool is_first = !std::exchange(has_sent_, true);
  co_return co_await call().Write(message,
                                  is_first ? rpc::SendTime::kNow : rpc::SendTime::kWhenWaiting);
}

Task<> CallPort::Send(SamplesResponse& samples) {
  grpc::ByteBuffer message = samples.Finish();
  const auto size = static_cast<int64_t>(message.Length());
  const auto start = std::chrono::steady_clock::now();
  CO_RETURN_IF_ERROR(co_await call().Write(message, rpc::SendTime::kWhenWaiting));
  pace_.Note(size, start, std::chrono::steady_clock::now());
  call().set_client_busy_until(pace_.busy_until());
  co_return absl::OkStatus();
}

absl::Status CallPort::CheckWanted() {
  return call().is_cancelled() ? call().ClientIsGone() : absl::OkStatus();
}

}  // namespace faltung::services
