#include "server/services/batch.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <utility>

#include "server/base/retry.h"

namespace faltung::services {
namespace {

using Clock = Lane::Clock;

// While this much waits for busy streams, the call is not read.
constexpr int64_t kMaxBacklogBytes = 8 << 20;
// After this much work on one message, the answers so far go out and other calls get a turn.
constexpr std::chrono::microseconds kTurn(1000);
// A stream with more requests than this need not be recognised as a clip.
constexpr int kMaxClipRequests = 8;
// What a stream that has ended takes while its last response waits for the client.
constexpr int64_t kEndedStreamBytes = 4096;

}  // namespace

Batch::Batch(rpc::Call& call, const Dependencies& dependencies)
    : call_(call),
      dependencies_(dependencies),
      peer_(call.peer()),
      outbox_(call,
              [this] {
                call_.NoteActivity();
                Update();
              }),
      timer_(call.strand().Sibling()) {}

Task<> Batch::Run() {
  RunOutbox();
  TimeOutLanes();
  Update();
  const absl::Status read = co_await rpc::CatchExceptions(ReadMessages());
  is_reading_ = false;
  CloseLanes(read);
  while (!lanes_.empty()) co_await call_.strand().Wait();
  outbox_.Close();
  timer_.CutSleepShort();
  while (helper_count_ > 0) co_await call_.strand().Wait();
  co_return failure_;
}

Task<> Batch::ReadMessages() {
  while (failure_.ok()) {
    // If the client is gone rather than done, a write or the next heavy slice finds that out.
    const bool has_message = co_await call_.Read();
    if (!has_message) break;
    const auto size = static_cast<int64_t>(call_.request().Length());
    CO_ASSIGN_OR_RETURN(Reservation memory, call_.ChargeRequest());
    CO_RETURN_IF_ERROR(co_await TakeMessage(std::move(memory)));
    Update();
    // The next message is probably as large.
    if (size > outbox_.pace().max_unqueued_bytes() && !call_.TryReserve(size)) {
      is_reading_ = false;
      CO_RETURN_IF_ERROR((co_await call_.ReserveInTurn(size)).status());
      is_reading_ = true;
      reads_since_ = Clock::now();
    }
  }
  co_return absl::OkStatus();
}

Task<> Batch::TakeMessage(Reservation memory) {
  BatchReader reader(call_.request(), std::move(memory));
  Clock::time_point turn_start = Clock::now();
  uint64_t new_id = 0;
  int clip_requests_left = 0;
  while (failure_.ok()) {
    CO_ASSIGN_OR_RETURN(std::optional<BatchedRequest> request, reader.Next());
    // A new stream starts at the next pause. If it is a clip, it should have its end by then.
    const bool may_pause = !request || request->stream_id() != new_id || clip_requests_left == 0 ||
                           request->kind() == v1::StreamRequest::kConfig;
    if (!may_pause) {
      --clip_requests_left;
    } else if (backlog_bytes_ > kMaxBacklogBytes) {
      is_reading_ = false;
      Update();
      while (backlog_bytes_ > kMaxBacklogBytes && failure_.ok()) co_await call_.strand().Wait();
      is_reading_ = true;
      turn_start = reads_since_ = Clock::now();
    } else if (request && (Clock::now() - turn_start > kTurn || outbox_.can_send_plenty())) {
      co_await call_.strand().Yield();
      turn_start = Clock::now();
    }
    if (!request || !failure_.ok()) break;
    if (request->kind() == v1::StreamRequest::kConfig) {
      new_id = request->stream_id();
      clip_requests_left = kMaxClipRequests;
    }
    CO_RETURN_IF_ERROR(Dispatch(*std::move(request)));
  }
  co_return absl::OkStatus();
}

absl::Status Batch::Dispatch(BatchedRequest request) {
  const uint64_t id = request.stream_id();
  if (const auto lane = lanes_.find(id); lane != lanes_.end()) {
    lane->second.Push(std::move(request));
    return absl::OkStatus();
  }
  if (request.kind() != v1::StreamRequest::kConfig) return absl::OkStatus();
  // With no stream to finish, the client had better go to another server.
  if (lanes_.empty()) {
    RETURN_IF_ERROR(dependencies_.supervisor.CheckServing());
  }
  Lane::Owner& owner = *this;
  Lane& lane = lanes_.try_emplace(id, id, call_, outbox_, owner).first->second;
  absl::Cleanup forget = [&] { lanes_.erase(id); };
  lane.Push(std::move(request));
  RunLane(lane);
  std::move(forget).Cancel();
  return absl::OkStatus();
}

void Batch::AddBacklog(int64_t bytes, int64_t charged_bytes) {
  uncharged_backlog_bytes_ += bytes - charged_bytes;
  backlog_bytes_ += bytes;
  if (bytes < 0 && backlog_bytes_ <= kMaxBacklogBytes) call_.strand().Wake();
}

void Batch::CountKeptOpen(int change) {
  kept_open_streams_ += change;
  Update();
}

void Batch::Fail(const absl::Status& status) {
  // Only this ends a read that is under way.
  if (failure_.ok()) call_.Interrupt(status);
  CloseLanes(status);
  call_.strand().Wake();
}

void Batch::CloseLanes(const absl::Status& status) {
  if (!failure_.ok()) return;
  failure_ = status;
  for (auto& [id, lane] : lanes_) lane.Close(status);
}

Detached Batch::RunLane(Lane& lane) {
  Update();
  // The rest of the message may show that the stream is a clip.
  co_await lane.strand().Yield();
  while (lane.StartStream()) {
    const absl::Status status = co_await rpc::CatchExceptions(ServeAndReport(lane));
    if (!status.ok()) Fail(status);
  }
  lanes_.erase(lane.id());
  Update();
  if (lanes_.empty()) call_.strand().Wake();
}

Task<> Batch::ServeAndReport(Lane& lane) {
  const Clock::time_point start = Clock::now();
  Task<session::StreamSummary> served =
      lane.has_whole_input() ? ServeClip(lane) : AdmitAndServe(lane);
  const absl::StatusOr<session::StreamSummary> result =
      co_await rpc::CatchExceptions(std::move(served));
  dependencies_.supervisor.NoteStatus(result.status(), call_.tenant());

  AddBacklog(kEndedStreamBytes, 0);
  const absl::Status sent = co_await lane.Finish(result);
  AddBacklog(-kEndedStreamBytes, 0);
  const absl::Status& status = sent.ok() ? result.status() : sent;
  dependencies_.metrics.CountCall("Convolve", status.code());
  LogCall("ConvolveMany", status, peer_,
          std::chrono::duration<double>(Clock::now() - start).count(), lane.notes());
  co_return sent;
}

Task<session::StreamSummary> Batch::ServeClip(Lane& lane) {
  for (bool was_refused = false;; was_refused = true) {
    CO_ASSIGN_OR_RETURN(const int64_t mark, co_await clips_.Enter(lane.strand(), was_refused));
    absl::StatusOr<session::StreamSummary> result =
        co_await rpc::CatchExceptions(AdmitAndServe(lane));
    if (!RetrySource(result.status()) || !lane.can_start_over() || !clips_.StepBack(mark)) {
      clips_.Leave();
      co_return result;
    }
    lane.StartOver();
  }
}

Task<session::StreamSummary> Batch::AdmitAndServe(Lane& lane) {
  CO_RETURN_IF_ERROR(failure_);
  CO_ASSIGN_OR_RETURN(const rpc::Admission::Ticket ticket,
                      dependencies_.admission.Admit(dependencies_.stream_policy, call_.tenant()));
  co_return co_await dependencies_.handler.Serve(lane);
}

Detached Batch::RunOutbox() {
  ++helper_count_;
  const absl::Status status = co_await outbox_.Run();
  if (!status.ok()) Fail(status);
  --helper_count_;
  call_.strand().Wake();
}

Detached Batch::TimeOutLanes() {
  ++helper_count_;
  const rpc::Supervisor& supervisor = dependencies_.supervisor;
  const auto limit = std::chrono::ceil<Clock::duration>(
      std::min(supervisor.idle_limit(), rpc::Supervisor::Seconds(std::chrono::years(1))));
  while (!outbox_.is_closed()) {
    co_await timer_.Sleep(limit / 8);
    const Clock::time_point long_ago = Clock::now() - limit;
    if (!is_reading_ || reads_since_ > long_ago) continue;
    const absl::Status error = supervisor.IdleError();
    for (auto& [id, lane] : lanes_) lane.TimeOut(long_ago, error);
  }
  --helper_count_;
  call_.strand().Wake();
}

void Batch::Update() {
  const int64_t bytes = backlog_bytes_ + outbox_.bytes();
  memory_ = {};
  memory_ = call_.message_memory().Charge(uncharged_backlog_bytes_ + outbox_.uncharged_bytes(),
                                          call_.tenant());
  call_.set_held_bytes(bytes);
  call_.set_resting(lanes_.empty() && outbox_.bytes() == 0);
  // While it waits for requests, its streams have their own idle limits.
  call_.set_kept_open(outbox_.bytes() == 0 ? !lanes_.empty() : kept_open_streams_ > 0);
}

}  // namespace faltung::services
