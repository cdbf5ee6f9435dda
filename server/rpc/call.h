// One gRPC call of any kind, for a coroutine on the event loop. A second coroutine may do the
// writing.
//
// Messages are raw bytes. With typed ones, gRPC reports a message that does not parse like the end
// of the input, and a stream would succeed on half of its samples.

#pragma once

#include <absl/status/status.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/support/byte_buffer.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "server/base/budget.h"
#include "server/base/log.h"
#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/rpc/client_pace.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/loop_strand.h"
#include "server/rpc/message_memory.h"
#include "server/rpc/message_sizes.h"
#include "server/rpc/supervised_call.h"
#include "server/rpc/write_and_read.h"

namespace faltung::rpc {

enum class SendTime {
  kNow,
  // When the call next waits: as part of a read, or while a pool works. Not for a call's first
  // message.
  kWhenWaiting,
};

class Call final : public SupervisedCall {
  // Waits for `operation`, and gives the result of `then()`. This method comes first because the
  // methods below deduce their types from it.
  template <typename Then>
  auto After(Operation& operation, Then then) {
    std::atomic<uint64_t>* const wait_id = &operation == &write_ ? &write_wait_id_ : &read_wait_id_;
    return Awaitable{!operation.is_pending,
                     [this, &operation, wait_id](std::coroutine_handle<> coroutine) {
                       operation.waiter = coroutine;
                       wait_id->store(++wait_count_, std::memory_order_relaxed);
                     },
                     [wait_id, then] {
                       wait_id->store(0, std::memory_order_relaxed);
                       return then();
                     }};
  }

 public:
  Call(EventLoop& loop, MessageMemory& memory);

  // The strand of the handler's coroutine.
  LoopStrand& strand() { return strand_; }

  // Whether the client is known to be gone.
  bool is_cancelled() const {
    return cancelled_by_ != Party::kNeither || (!done_.is_pending && context_.IsCancelled());
  }
  // The status to report once the client is gone. That is the status of Interrupt if the server
  // ended the call first, and otherwise the status that the client has seen.
  absl::Status ClientIsGone();
  absl::Status CheckWanted() { return is_cancelled() ? ClientIsGone() : absl::OkStatus(); }

  // The one request of a unary or server-streaming call, or else the one last read.
  grpc::ByteBuffer& request() { return request_; }
  // When the event loop learned of that request.
  Clock::time_point request_arrival() const { return read_.arrival; }
  // For example "/faltung.v1.FilterService/GetFilter".
  const std::string& path() const { return context_.method(); }
  std::string peer() const { return context_.peer(); }
  // The value of the authorization header, or empty.
  std::string_view authorization() const;
  CallNotes& notes() { return notes_; }

  // For the dispatcher, once the call has been accepted and before anything else uses it.
  void Begin(Tenant& tenant);
  Tenant& tenant() const { return *tenant_; }
  std::chrono::duration<double> age() const { return std::chrono::steady_clock::now() - start_; }
  // SupervisedCall::State explains these three.
  void set_kept_open(bool is_kept_open) { is_kept_open_ = is_kept_open; }
  void set_resting(bool is_resting) { is_resting_ = is_resting; }
  void set_held_bytes(int64_t bytes) { held_bytes_.store(bytes, std::memory_order_relaxed); }
  // Restarts the idle timer of a read that is waiting.
  void NoteActivity() {
    if (read_wait_id_ != 0) read_wait_id_ = ++wait_count_;
  }

  const ClientPace& pace() const { return pace_; }

  // Checks the size of request(), and charges it. Keep the result until the message is freed.
  absl::StatusOr<Reservation> ChargeRequest();
  // The same for a request that is to be parsed. This waits in line for the memory of parsing.
  Task<Reservation> ReserveToParse();
  // Waits in line for the memory of parsing `bytes` that are charged already. Any of the call's
  // coroutines may call this, with its own strand.
  Task<Reservation> ReserveCopies(int64_t bytes, Strand& strand) {
    return Reserve((kParsedCopies - 1) * bytes, /*holds_request=*/true, strand);
  }
  // Waits in line for a message of this size. The call should hold no other message meanwhile.
  Task<Reservation> ReserveInTurn(int64_t bytes) {
    return Reserve(bytes, /*holds_request=*/false, strand_);
  }
  // Gives nothing if the call would have to wait in line.
  std::optional<Reservation> TryReserve(int64_t bytes);
  MessageMemory& message_memory() { return memory_; }

  // Waits for a client to call any method. Gives false if the server is shutting down.
  auto Accept(grpc::AsyncGenericService& service) {
    return strand_.Perform([this, &service](void* tag) {
      grpc::ServerCompletionQueue* const queue = strand_.loop().queue();
      service.RequestCall(&context_, &transport_, queue, queue, tag);
    });
  }

  // Starts the next Read early. request() must not be touched until that Read has returned.
  void ReadAhead() {
    is_reading_ahead_ = true;
    transport_.Read(&request_, read_.Start());
  }

  // Reads into request(). Gives false at the half-close, and if the client is gone.
  auto Read() {
    if (std::exchange(is_reading_ahead_, false)) {
      if (read_.is_pending) Flush();
    } else if (unsent_.Valid() && unsent_.Length() <= kSmallMessageBytes &&
               held_bytes_ <= kSmallMessageBytes) {
      // A joint operation gives the request only once the response has gone. A large request could
      // not be charged until then, so calls with large requests write and read separately.
      write_and_read_.Start(context_.c_call(), unsent_, request_, read_.Start());
    } else {
      Flush();
      transport_.Read(&request_, read_.Start());
    }
    return After(read_, [this] { return read_.ok; });
  }

  // Gives false if the client is gone, as opposed to half-closed. Only before the first write.
  auto SendHeaders() {
    return strand_.Perform([this](void* tag) { transport_.SendInitialMetadata(tag); });
  }

  // Waits until the previous message is on its way, and then starts to send this one. So a client
  // that does not read holds up its own call, at the cost of one message. Gives a status.
  auto Write(grpc::ByteBuffer& message, SendTime timing = SendTime::kNow) {
    Flush();
    return After(write_, [this, &message, timing] {
      if (!write_.ok) return ClientIsGone();
      pace_.NoteResponse(static_cast<int64_t>(message.Length()));
      unsent_.Swap(&message);
      if (timing == SendTime::kNow) Flush();
      return absl::OkStatus();
    });
  }

  // Starts to send a message that was written with kWhenWaiting, if there is one.
  void Flush();

  // Waits until the last message is on its way. Gives a status.
  auto AwaitWritten() {
    Flush();
    return After(write_, [this] { return write_.ok ? absl::OkStatus() : ClientIsGone(); });
  }

  // Lets go of the request, and waits until the last message is on its way.
  Task<> FinishWriting();

  // Ends the call. Gives `status`, or else the reason why it did not reach the client.
  Task<> Finish(absl::Status status);

  State state() const override;
  void NoteStall() override { pace_.NoteStall(); }
  void Interrupt(const absl::Status& status) override;

 private:
  enum class Party { kNeither, kClient, kServer };

  // Gives the party that cancelled the call first.
  Party NoteCancelledBy(Party party);
  Task<Reservation> Reserve(int64_t bytes, bool holds_request, Strand& strand);

  const std::shared_ptr<Owner> owner_ = std::make_shared<Owner>();
  LoopStrand strand_;
  MessageMemory& memory_;
  grpc::GenericServerContext context_;
  grpc::GenericServerAsyncReaderWriter transport_;
  Tenant* tenant_ = nullptr;
  grpc::ByteBuffer request_;
  CallNotes notes_;
  std::chrono::steady_clock::time_point start_;

  std::atomic<uint64_t> read_wait_id_ = 0;
  std::atomic<uint64_t> write_wait_id_ = 0;
  uint64_t wait_count_ = 0;
  std::atomic<bool> is_kept_open_ = false;
  std::atomic<bool> is_resting_ = false;
  std::atomic<int64_t> held_bytes_ = 0;
  ClientPace pace_;
  std::mutex interrupt_mutex_;
  std::atomic<Party> cancelled_by_ = Party::kNeither;
  absl::Status interruption_;  // Valid only if the server has cancelled the call.

  Operation done_{*owner_};
  Operation read_{*owner_};
  bool is_reading_ahead_ = false;
  Operation write_{*owner_};
  grpc::ByteBuffer unsent_;
  WriteAndRead write_and_read_;
};

}  // namespace faltung::rpc
