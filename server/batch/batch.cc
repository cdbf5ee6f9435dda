#include "server/batch/batch.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <utility>

#include "server/base/retry.h"
#include "server/wire/messages.h"

namespace faltung::batch {
namespace {

// A stream is sure to be recognised as a clip if at most this many requests follow its config.
constexpr int kMaxClipRequests = 8;
// What a stream that has ended takes while its last response waits for the client.
constexpr int64_t kEndedStreamBytes = 4096;

bool IsConfig(const wire::Request& request) {
  return request.kind() == wire::Request::Kind::kConfig;
}

}  // namespace

Task<> Batch::Run() {
  Spawn(SendMessages());
  Spawn(TimeOutStreams());
  Update();
  const absl::Status read = co_await rpc::CatchExceptions(ReadMessages());
  reads_since_ = Clock::time_point::max();
  CloseQueues(read);
  while (!queues_.empty()) co_await call_.strand().Wait();
  have_streams_ended_ = true;
  sender_.Wake();
  timer_.CutSleepShort();
  while (spawned_count_ > 0) co_await call_.strand().Wait();
  co_return failure_;
}

Task<> Batch::ReadMessages() {
  while (failure_.ok()) {
    // If the client is gone rather than done, a write or the next heavy slice finds that out.
    const bool has_message = co_await call_.Read();
    if (!has_message) break;
    const auto size = static_cast<int64_t>(call_.request().Length());
    CO_ASSIGN_OR_RETURN(Reservation memory, call_.ChargeRequest());
    CO_RETURN_IF_ERROR(co_await DispatchAll(std::move(memory)));
    Update();
    // The next message is probably as large.
    if (call_.pace().MustQueueAfter(size) && !call_.TryReserve(size)) {
      reads_since_ = Clock::time_point::max();
      CO_RETURN_IF_ERROR((co_await call_.ReserveInTurn(size)).status());
      reads_since_ = Clock::now();
    }
  }
  co_return absl::OkStatus();
}

Task<> Batch::DispatchAll(Reservation memory) {
  wire::BatchReader reader(call_.request(), std::move(memory), call_.request_arrival());
  uint64_t new_id = 0;
  int clip_requests_left = 0;
  while (failure_.ok()) {
    CO_ASSIGN_OR_RETURN(std::optional<wire::Request> request, reader.Next());
    // A new stream starts when this coroutine next pauses. So there is no pause within the first
    // requests of a stream, and a clip has its end by the time it starts.
    if (request && !IsConfig(*request) && request->stream_id() == new_id &&
        clip_requests_left > 0) {
      --clip_requests_left;
    } else if (backlog_.is_full()) {
      reads_since_ = Clock::time_point::max();
      Update();
      while (backlog_.is_full() && failure_.ok()) co_await call_.strand().Wait();
      reads_since_ = Clock::now();
    } else if (request && (call_.strand().MustYield(Clock::now()) || outbox_.can_send_plenty())) {
      // The answers so far go out meanwhile.
      co_await call_.strand().Yield();
    }
    if (!request || !failure_.ok()) break;
    if (IsConfig(*request)) {
      new_id = request->stream_id();
      clip_requests_left = kMaxClipRequests;
    }
    CO_RETURN_IF_ERROR(Dispatch(*std::move(request)));
  }
  co_return absl::OkStatus();
}

absl::Status Batch::Dispatch(wire::Request request) {
  if (const auto queue = queues_.find(request.stream_id()); queue != queues_.end()) {
    queue->second->Push(std::move(request), !outbox_.is_full());
  } else if (IsConfig(request)) {
    // In a drain, a call with no stream to finish ends, so that the client goes to another server.
    if (queues_.empty()) {
      RETURN_IF_ERROR(dependencies_.supervisor.CheckServing());
    }
    Spawn(ServeId(std::move(request)));
  }
  return absl::OkStatus();
}

Detached Batch::Spawn(Task<> task) {
  ++spawned_count_;
  const absl::Status status = co_await rpc::CatchExceptions(std::move(task));
  --spawned_count_;
  if (!status.ok()) {
    // The call's coroutine may be waiting in a read, which ends only if the call is interrupted.
    if (failure_.ok()) call_.Interrupt(status);
    CloseQueues(status);
  }
  if (!status.ok() || queues_.empty()) call_.strand().Wake();
}

void Batch::CloseQueues(const absl::Status& status) {
  if (!failure_.ok()) return;
  failure_ = status;
  for (const auto& [id, queue] : queues_) queue->Close(status);
}

Task<> Batch::ServeId(wire::Request config) {
  const uint64_t id = config.stream_id();
  rpc::LoopStrand strand = call_.strand().Sibling();
  strand.set_real_time(false);
  RequestQueue queue(strand, backlog_);
  queue.Push(std::move(config), /*can_answer=*/false);
  queues_[id] = &queue;
  const absl::Cleanup forget = [&] {
    queues_.erase(id);
    Update();
  };
  Update();
  // The rest of the message may show that the stream is a clip.
  co_await strand.Yield();
  while (queue.StartStream()) {
    BatchStream stream(id, call_, strand, queue, outbox_);
    CO_RETURN_IF_ERROR(co_await ServeAndReport(stream));
  }
  co_return absl::OkStatus();
}

Task<> Batch::ServeAndReport(BatchStream& stream) {
  const Clock::time_point start = Clock::now();
  Task<session::StreamSummary> served =
      stream.is_clip() ? ServeClip(stream) : AdmitAndServe(stream);
  const absl::StatusOr<session::StreamSummary> result =
      co_await rpc::CatchExceptions(std::move(served));
  dependencies_.supervisor.NoteStatus(result.status(), call_.tenant());

  // A request that does not parse ends the whole call, as a message that does not parse would.
  absl::Status call_status = wire::IsMalformed(result.status()) ? result.status() : failure_;
  if (call_status.ok()) {
    backlog_.Add(kEndedStreamBytes);
    call_status = co_await stream.Finish(result);
    backlog_.Add(-kEndedStreamBytes);
  }
  const absl::Status& status = call_status.ok() ? result.status() : call_status;
  dependencies_.metrics.CountCall("Convolve", status.code());
  LogCall("ConvolveMany", status, peer_,
          std::chrono::duration<double>(Clock::now() - start).count(), stream.notes());
  co_return call_status;
}

Task<session::StreamSummary> Batch::ServeClip(BatchStream& stream) {
  for (bool was_refused = false;; was_refused = true) {
    CO_ASSIGN_OR_RETURN(const int64_t ended, co_await clips_.Enter(stream.strand(), was_refused));
    absl::StatusOr<session::StreamSummary> result =
        co_await rpc::CatchExceptions(AdmitAndServe(stream));
    if (!RetrySource(result.status()) || !stream.can_start_over() || !clips_.StepBack(ended)) {
      clips_.Leave();
      co_return result;
    }
    stream.StartOver();
  }
}

Task<session::StreamSummary> Batch::AdmitAndServe(BatchStream& stream) {
  CO_RETURN_IF_ERROR(failure_);
  CO_ASSIGN_OR_RETURN(const Reservation place,
                      dependencies_.admission.Admit(dependencies_.stream_policy, call_.tenant()));
  co_return co_await dependencies_.handler.Serve(stream);
}

Task<> Batch::SendMessages() {
  while (true) {
    while (outbox_.bytes() == 0 && !have_streams_ended_) co_await sender_.Wait();
    if (outbox_.bytes() == 0) co_return absl::OkStatus();
    const absl::Status status = co_await rpc::CatchExceptions(SendMessage());
    if (!status.ok()) outbox_.Fail(status);
    CO_RETURN_IF_ERROR(status);
  }
}

Task<> Batch::SendMessage() {
  grpc::ByteBuffer message = outbox_.TakeMessage();
  call_.NoteActivity();
  Update();
  CO_RETURN_IF_ERROR(co_await call_.Write(message));
  CO_RETURN_IF_ERROR(co_await call_.AwaitWritten());
  outbox_.NoteSent();
  call_.NoteActivity();
  Update();
  co_return absl::OkStatus();
}

Task<> Batch::TimeOutStreams() {
  const rpc::Supervisor& supervisor = dependencies_.supervisor;
  const auto limit = std::chrono::ceil<Clock::duration>(
      std::min(supervisor.idle_limit(), rpc::Supervisor::Seconds(std::chrono::years(1))));
  while (!have_streams_ended_) {
    co_await timer_.Sleep(limit / 8);
    const Clock::time_point long_ago = Clock::now() - limit;
    const absl::Status error = supervisor.IdleError();
    has_kept_open_stream_ = false;
    for (const auto& [id, queue] : queues_) {
      has_kept_open_stream_ |= queue->is_kept_open();
      if (reads_since_ <= long_ago) queue->TimeOut(long_ago, error);
    }
    Update();
  }
  co_return absl::OkStatus();
}

void Batch::Update() {
  memory_ = {};
  memory_ = call_.message_memory().Charge(backlog_.uncharged_bytes() + outbox_.uncharged_bytes(),
                                          call_.tenant());
  call_.set_held_bytes(backlog_.bytes() + outbox_.bytes());
  call_.set_resting(queues_.empty() && outbox_.bytes() == 0);
  // While the call only waits for requests, its streams have their own idle limits.
  call_.set_kept_open(outbox_.bytes() == 0 ? !queues_.empty() : has_kept_open_stream_);
}

}  // namespace faltung::batch
