// What a Batch's own threads do: the sender, and the reader of each call.

#include <algorithm>
#include <utility>
#include <vector>

#include "client/lib/batch_impl.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"
#include "client/lib/stream_rules.h"

namespace faltung {

void Batch::Impl::RunSender() {
  Lock lock(mutex_);
  while (!is_closing_ || !calls_.empty()) {
    const auto ended = std::ranges::find_if(calls_, &Call::has_ended);
    const auto closing = std::ranges::find_if(calls_, [this](const Call& call) {
      return call.can_close() || (is_closing_ && !call.is_half_closed);
    });
    if (ended != calls_.end()) {
      EndCall(lock, ended);
    } else if (closing != calls_.end()) {
      closing->is_half_closed = true;
      Unlocked(lock, [&] { closing->messages->WritesDone(); });
    } else if (is_closing_ || (!wants_flush_ && paused_.empty())) {
      changed_.wait(lock);
    } else if (!paused_.empty() && paused_.begin()->first <= Clock::now()) {
      due_.insert(paused_.extract(paused_.begin()).value().second);
      wants_flush_ = true;
    } else if (wants_flush_) {
      SendMessages(lock);
    } else {
      changed_.wait_until(lock, Clock::time_point(paused_.begin()->first));
    }
  }
}

void Batch::Impl::SendMessages(Lock& lock) {
  std::vector<std::shared_ptr<Entry>> failed;
  // A stream with a backlog goes to the end of the line.
  for (int64_t size = 0; !due_.empty() && size < kFullMessageBytes;) {
    const auto next = due_.upper_bound(last_sent_id_);
    last_sent_id_ = due_.extract(next != due_.end() ? next : due_.begin()).value();
    const auto found = streams_.find(last_sent_id_);
    if (found == streams_.end() || found->second->has_ended) continue;
    const std::shared_ptr<Entry>& entry = found->second;
    if (entry->failure.ok() && entry->call == nullptr && entry->next_attempt <= Clock::now()) {
      entry->failure = StartAttempt(entry);
    }
    if (!entry->failure.ok()) failed.push_back(entry);
    if (entry->call != nullptr) size += AddRequests(*entry, kFullMessageBytes - size);
  }
  wants_flush_ = !due_.empty();
  progressed_.notify_all();
  for (Call& call : calls_) {
    if (call.unsent.requests_size() > 0) Send(lock, call);
  }
  for (const auto& entry : failed) EndStream(lock, entry, absl::Status(entry->failure));
}

absl::Status Batch::Impl::StartAttempt(const std::shared_ptr<Entry>& entry) {
  if (calls_.empty() || !calls_.back().takes_new_streams) {
    std::list<Call> call(1);
    // Later calls get a new connection, because a balancer may have tied the old one to a server
    // that is leaving.
    call.front().connection = std::exchange(has_had_call_, true)
                                  ? std::make_shared<Connection>(connection_->options())
                                  : connection_;
    RETURN_IF_ERROR(call.front().connection->Authorize(call.front().context));
    calls_.splice(calls_.end(), call);
  }
  entry->call = &calls_.back();
  entry->wire_id = next_wire_id_++;
  entry->call->attempts.emplace(entry->wire_id, entry);
  ++entry->call->wire_ids_in_use;
  entry->stream.StartAttempt();
  return absl::OkStatus();
}

void Batch::Impl::EndAttempt(Entry& entry) {
  std::exchange(entry.call, nullptr)->attempts.erase(entry.wire_id);
}

int64_t Batch::Impl::AddRequests(Entry& entry, int64_t room) {
  v1::ConvolveManyRequest& message = entry.call->unsent;
  v1::StreamRequest request;
  if (!entry.failure.ok()) {
    request.set_stream_id(entry.wire_id);
    request.mutable_cancel();
    message.add_requests()->Swap(&request);
    EndAttempt(entry);
    return 0;
  }
  int64_t size = 0;
  for (; size < room && entry.stream.Next(request); request.Clear()) {
    request.set_stream_id(entry.wire_id);
    size += static_cast<int64_t>(request.ByteSizeLong());
    message.add_requests()->Swap(&request);
  }
  if (size >= room) due_.insert(entry.id);
  Recount(entry);
  return size;
}

void Batch::Impl::Send(Lock& lock, Call& call) {
  bool is_written = false;
  Unlocked(lock, [&] {
    if (call.messages == nullptr) {
      call.messages =
          v1::ConvolutionService::Stub(call.connection->channel()).ConvolveMany(&call.context);
      call.reader = std::jthread([this, &call] { RunReader(call); });
    }
    is_written = call.messages->Write(call.unsent);
    call.unsent.Clear();
  });
  if (!is_written) changed_.wait(lock, [&] { return call.has_ended; });
}

void Batch::Impl::EndCall(Lock& lock, std::list<Call>::iterator call) {
  absl::Status status;
  Unlocked(lock, [&] {
    call->reader.join();
    status = FromGrpc(call->messages->Finish());
  });
  if (absl::IsUnimplemented(status)) status = ServerTooOld("for a Batch");
  // Its streams come back together, in one new call.
  std::optional<Clock::time_point> common_time;
  while (!call->attempts.empty()) {
    const std::shared_ptr<Entry> entry = call->attempts.begin()->second;
    const auto time =
        FailAttempt(lock, entry, status.ok() ? OutOfOrder() : status, /*is_final=*/false);
    if (!common_time) common_time = time;
    if (time) Pause(*entry, *common_time);
  }
  calls_.erase(call);
}

auto Batch::Impl::FailAttempt(Lock& lock, const std::shared_ptr<Entry>& entry,
                              const absl::Status& status, bool is_final)
    -> std::optional<Clock::time_point> {
  EndAttempt(*entry);
  const absl::StatusOr<Clock::time_point> time =
      entry->failure.ok() ? entry->stream.Fail(status, is_final) : entry->failure;
  if (time.ok()) return *time;
  EndStream(lock, entry, time.status());
  return std::nullopt;
}

void Batch::Impl::Pause(Entry& entry, Clock::time_point until) {
  entry.next_attempt = until;
  paused_.emplace(until, entry.id);
  changed_.notify_all();
}

void Batch::Impl::RunReader(Call& call) {
  for (v1::ConvolveManyResponse message; call.messages->Read(&message);) {
    Lock lock(mutex_);
    for (const v1::StreamResponse& response : message.responses()) {
      if (response.has_summary() || response.has_error()) --call.wire_ids_in_use;
      const auto attempt = call.attempts.find(response.stream_id());
      if (attempt == call.attempts.end()) continue;
      const std::shared_ptr<Entry> entry = attempt->second;
      Deliver(lock, entry, response);
    }
    if (call.can_close()) changed_.notify_all();
  }
  const Lock lock(mutex_);
  call.has_ended = true;
  changed_.notify_all();
}

void Batch::Impl::Deliver(Lock& lock, const std::shared_ptr<Entry>& entry,
                          const v1::StreamResponse& response) {
  if (response.has_error()) {
    const v1::StreamError& error = response.error();
    const absl::Status status(static_cast<absl::StatusCode>(error.code()), error.message());
    if (absl::IsUnavailable(status)) entry->call->takes_new_streams = false;
    entry->is_refused = true;
    Recount(*entry);
    progressed_.notify_all();
    // Unlike the status of a call, this is surely the server's own answer.
    const bool is_final = error.retry_delay_ms() == 0 && !absl::IsUnavailable(status);
    const auto time = FailAttempt(lock, entry, status.ok() ? OutOfOrder() : status, is_final);
    if (time) Pause(*entry, *time);
    return;
  }
  if (!entry->failure.ok()) return;
  const BatchStream::News news = entry->stream.Take(response);
  if (std::exchange(entry->is_refused, false)) Recount(*entry);
  if (news.ended && !news.ended->ok()) return Abort(*entry, news.ended->status());
  if (news.ended) {
    EndAttempt(*entry);
    return EndStream(lock, entry, *news.ended);
  }
  const BatchHandlers& handlers = entry->stream.handlers();
  absl::Status status;
  RunHandler(lock, [&] {
    if (entry->has_had_last_handler) return;
    if (news.opened) status = Invoke(handlers.on_open, *news.opened);
    if (news.resumed) status = Invoke(handlers.on_resume, *news.resumed);
    if (news.samples) status = Invoke(handlers.on_samples, *news.samples);
    if (news.switched) status = Invoke(handlers.on_switch, *news.switched);
  });
  if (!status.ok()) Abort(*entry, status);
}

void Batch::Impl::EndStream(Lock& lock, const std::shared_ptr<Entry>& entry,
                            const absl::StatusOr<v1::StreamSummary>& result) {
  if (std::exchange(entry->has_ended, true)) return;
  Recount(*entry);
  absl::Status status = entry->is_cancelled ? absl::OkStatus() : result.status();
  RunHandler(lock, [&] {
    entry->has_had_last_handler = true;
    status.Update(Invoke(entry->stream.handlers().on_end, result));
  });
  first_error_.Update(status);
  streams_.erase(entry->id);
  progressed_.notify_all();
}

}  // namespace faltung
