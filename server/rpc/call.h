// One gRPC call of any kind, for a coroutine on the event loop. A second one may do the writing.
//
// Messages are raw bytes. With typed ones, gRPC reports a message that does not parse like the end
// of the input, and a stream would succeed on half of its samples.

#ifndef FALTUNG_SERVER_RPC_CALL_H_
#define FALTUNG_SERVER_RPC_CALL_H_

#include <absl/status/status.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/support/byte_buffer.h>

#include <atomic>
#include <chrono>
#include <concepts>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "server/base/budget.h"
#include "server/base/log.h"
#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/base/worker_pool.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/message_memory.h"
#include "server/rpc/message_sizes.h"
#include "server/rpc/strand.h"
#include "server/rpc/write_and_read.h"

namespace faltung::rpc {

enum class SendTime {
  kNow,
  // When the call next waits: as part of a read, or while a pool works. Not for a call's first
  // message.
  kWhenWaiting,
};

class Call {
  // This comes first because the methods below deduce their types from it.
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

  // That of the handler's coroutine.
  Strand& strand() { return strand_; }

  // Whether the client is known to be gone.
  bool is_cancelled() const {
    return cancelled_by_ != Party::kNeither || (!done_.is_pending && context_.IsCancelled());
  }
  // The status to report once the client is gone: that of Interrupt if it came first, and
  // otherwise what the client has seen.
  absl::Status ClientIsGone();

  // The one request of a unary or server-streaming call, or else the one last read.
  grpc::ByteBuffer& request() { return request_; }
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
  // A call that is kept open is not subject to the idle limit.
  void set_kept_open(bool is_kept_open) { is_kept_open_ = is_kept_open; }
  // Restarts the idle timer of a read that is waiting.
  void NoteActivity() {
    if (read_wait_id_ != 0) read_wait_id_ = ++wait_count_;
  }
  // A call that rests has nothing to finish, so a drain does not wait for it.
  void set_resting(bool is_resting) { is_resting_ = is_resting; }
  void set_held_bytes(int64_t bytes) { held_bytes_.store(bytes, std::memory_order_relaxed); }
  // Until then, a client that takes no response may still be reading earlier ones.
  void set_client_busy_until(std::chrono::steady_clock::time_point time) {
    client_busy_until_.store(time, std::memory_order_relaxed);
  }

  // Fails if the client compresses its requests.
  absl::Status CheckNotCompressed();

  // Checks the size of request(), and charges it. Keep the result until the message is freed.
  absl::StatusOr<Reservation> ChargeRequest();
  // The same for a request that is to be parsed. It waits its turn for the memory that that takes.
  Task<Reservation> ReserveToParse();
  // Only that memory, for `bytes` that are charged already, and for any of the call's coroutines.
  Task<Reservation> ReserveCopies(int64_t bytes, Strand& strand) {
    return Reserve((kParsedCopies - 1) * bytes, /*holds_request=*/true, strand);
  }
  // Waits its turn for a message of this size. The call should hold no other meanwhile.
  Task<Reservation> ReserveInTurn(int64_t bytes) {
    return Reserve(bytes, /*holds_request=*/false, strand_);
  }
  // Gives nothing if the call would have to wait.
  std::optional<Reservation> TryReserve(int64_t bytes);
  MessageMemory& message_memory() { return memory_; }

  // Waits for a client to call any method. Gives false if the server is shutting down.
  auto Accept(grpc::AsyncGenericService& service) {
    return strand_.Perform([this, &service](void* tag) {
      grpc::ServerCompletionQueue* const queue = strand_.loop().queue();
      service.RequestCall(&context_, &transport_, queue, queue, tag);
    });
  }

  // Starts on the next Read early. request() is not to be touched until then.
  void ReadAhead() {
    is_reading_ahead_ = true;
    transport_.Read(&request_, read_.Start());
  }

  // Reads into request(). Gives false at the half-close, and if the client is gone.
  auto Read() {
    if (std::exchange(is_reading_ahead_, false)) {
      if (read_.is_pending) Flush();
    } else if (unsent_.Valid() && unsent_.Length() <= kSmallMessageBytes) {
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

  // Waits until the message before is on its way, and starts on this one. So a client that does
  // not read holds up its own call, at the cost of one message. Gives a status.
  auto Write(grpc::ByteBuffer& message, SendTime timing = SendTime::kNow) {
    Flush();
    return After(write_, [this, &message, timing] {
      if (!write_.ok) return ClientIsGone();
      unsent_.Swap(&message);
      if (timing == SendTime::kNow) Flush();
      return absl::OkStatus();
    });
  }

  // Starts on a message that was left for later, if there is one.
  void Flush();

  // Waits until the last message is on its way. Gives a status.
  auto AwaitWritten() {
    Flush();
    return After(write_, [this] { return write_.ok ? absl::OkStatus() : ClientIsGone(); });
  }

  // Runs `task` on a pool while the loop serves other calls. Gives its result, or throws.
  template <typename T>
  Task<T> RunOn(WorkerPool& pool, Task<T> task) {
    return strand_.RunOn(pool, std::move(task), [this] { Flush(); });
  }

  // The same for a function that gives a status.
  template <std::invocable Work>
  Task<> RunOn(WorkerPool& pool, const Work& work) {
    return RunOn(pool, Defer<void>(std::cref(work)));
  }

  // Lets go of the request, and waits until the last message is on its way.
  Task<> FinishWriting();

  // Ends the call. Gives `status`, or else why that did not reach the client.
  Task<> Finish(absl::Status status);

  // The methods below are for the supervisor, on another thread, once the call has been accepted.

  // Identifies the current wait for the client: each wait has a new id, and 0 means no wait. While
  // a write waits, reads do not count.
  uint64_t wait_id() const {
    const uint64_t id = write_wait_id_.load(std::memory_order_relaxed);
    return id != 0 ? id : read_wait_id_.load(std::memory_order_relaxed);
  }
  bool is_resting() const { return is_resting_; }
  bool is_kept_open() const { return is_kept_open_; }
  std::chrono::steady_clock::time_point client_busy_until() const {
    return client_busy_until_.load(std::memory_order_relaxed);
  }
  // The size of the last request or reservation, which a call that is writing probably still holds.
  int64_t held_bytes() const { return held_bytes_.load(std::memory_order_relaxed); }
  // Whether a response is waiting for the client to take it.
  bool is_writing() const { return write_.is_pending || write_and_read_.is_writing(); }
  // Ends the call for the client at once. To the handler it looks as if the client were gone.
  void Interrupt(const absl::Status& status);

 private:
  enum class Party { kNeither, kClient, kServer };

  // Gives the party that cancelled the call first.
  Party NoteCancelledBy(Party party);
  Task<Reservation> Reserve(int64_t bytes, bool holds_request, Strand& strand);

  Strand strand_;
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
  std::atomic<std::chrono::steady_clock::time_point> client_busy_until_{};
  std::atomic<int64_t> held_bytes_ = 0;
  std::mutex interrupt_mutex_;
  std::atomic<Party> cancelled_by_ = Party::kNeither;
  absl::Status interruption_;  // Valid only if the server has cancelled the call.

  Operation done_{this};
  Operation read_{this};
  bool is_reading_ahead_ = false;
  Operation write_{this};
  grpc::ByteBuffer unsent_;
  WriteAndRead write_and_read_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_CALL_H_
