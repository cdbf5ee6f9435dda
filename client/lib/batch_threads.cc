// What a Batch's own threads do: the sender, and the reader of each call.

#include <algorithm>
#include <utility>
#include <vector>

#include "client/lib/batch_impl.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"

namespace faltung {
namespace {

void MoveInto(v1::ConvolveRequest& from, v1::StreamRequest& to) {
  if (from.has_config()) *to.mutable_config() = std::move(*from.mutable_config());
  if (from.has_inline_taps()) *to.mutable_inline_taps() = std::move(*from.mutable_inline_taps());
  if (from.has_samples()) *to.mutable_samples() = std::move(*from.mutable_samples());
  if (from.has_filter_switch()) *to.mutable_filter_switch() = from.filter_switch();
}

bool IsRefusal(const v1::StreamResponse& response) { return response.error().retry_delay_ms() > 0; }

}  // namespace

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
      closing->takes_new_streams = false;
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
  std::vector<std::shared_ptr<BatchStream>> failed;
  // A stream with a backlog goes to the end of the line.
  for (int64_t size = 0; !due_.empty() && size < kFullMessageBytes;) {
    const auto next = due_.upper_bound(last_sent_id_);
    last_sent_id_ = due_.extract(next != due_.end() ? next : due_.begin()).value();
    const auto found = streams_.find(last_sent_id_);
    if (found == streams_.end() || found->second->has_ended) continue;
    const std::shared_ptr<BatchStream>& stream = found->second;
    if (stream->abort.ok() && stream->call == nullptr &&
        stream->next_attempt.time <= Clock::now()) {
      stream->abort = StartAttempt(stream);
    }
    if (!stream->abort.ok()) failed.push_back(stream);
    if (stream->call != nullptr) size += AddRequests(*stream, kFullMessageBytes - size);
  }
  wants_flush_ = !due_.empty();
  progressed_.notify_all();
  for (Call& call : calls_) {
    if (call.next_message.requests_size() > 0) Send(lock, call);
  }
  for (const auto& stream : failed) EndStream(lock, stream, absl::Status(stream->abort));
}

absl::Status Batch::Impl::StartAttempt(const std::shared_ptr<BatchStream>& stream) {
  const std::string& endpoint = stream->next_attempt.endpoint;
  auto call = std::ranges::find_if(
      calls_, [&](const Call& one) { return one.takes_new_streams && one.endpoint == endpoint; });
  if (call == calls_.end()) {
    const bool is_first = !std::exchange(has_had_call_, true);
    call =
        calls_.emplace(call, is_first ? *connection_ : connection_->Reconnect(endpoint), endpoint);
    if (absl::Status status = call->connection.Authorize(call->context); !status.ok()) {
      calls_.erase(call);
      return status;
    }
  }
  stream->call = &*call;
  stream->wire_id = next_wire_id_++;
  stream->call->attempts.emplace(stream->wire_id, stream);
  ++stream->call->wire_ids_in_use;
  stream->opening = stream->driver.StartCall();
  return absl::OkStatus();
}

void Batch::Impl::EndAttempt(BatchStream& stream) {
  std::exchange(stream.call, nullptr)->attempts.erase(stream.wire_id);
}

int64_t Batch::Impl::AddRequests(BatchStream& stream, int64_t room) {
  const auto add_request = [&message = stream.call->next_message, id = stream.wire_id] {
    v1::StreamRequest* request = message.add_requests();
    request->set_stream_id(id);
    return request;
  };
  if (!stream.abort.ok()) {
    add_request()->mutable_cancel();
    EndAttempt(stream);
    return 0;
  }
  using enum Step;
  int64_t size = 0;
  for (v1::ConvolveRequest next; size < room;) {
    Step step = kRequest;
    if (stream.opening.empty()) {
      step = stream.driver.Next(next);
    } else {
      next = std::move(stream.opening.front());
      stream.opening.pop_front();
    }
    if (step == kNothing) break;
    v1::StreamRequest& request = *add_request();
    if (step == kRequest) MoveInto(next, request);
    if (step == kEndOfInput) request.mutable_end();
    size += static_cast<int64_t>(request.ByteSizeLong());
  }
  if (size < room) {
    stream.unsent_bytes = 0;
  } else {
    due_.insert(stream.id);
  }
  Recount(stream);
  return size;
}

void Batch::Impl::Send(Lock& lock, Call& call) {
  bool is_written = false;
  Unlocked(lock, [&] {
    if (call.messages == nullptr) {
      call.messages =
          v1::ConvolutionService::Stub(call.connection.channel()).ConvolveMany(&call.context);
      call.reader = std::jthread([this, &call] { RunReader(call); });
    }
    is_written = call.messages->Write(call.next_message);
    call.next_message.Clear();
  });
  if (!is_written) changed_.wait(lock, [&] { return call.has_ended; });
}

void Batch::Impl::EndCall(Lock& lock, std::list<Call>::iterator call) {
  Failure failure;
  Unlocked(lock, [&] {
    call->reader.join();
    failure = call->connection.FailureOf(call->messages->Finish(), call->context);
  });
  if (absl::IsUnimplemented(failure.status)) failure.status = ServerTooOld("for a Batch");
  while (!call->attempts.empty()) {
    const std::shared_ptr<BatchStream> stream = call->attempts.begin()->second;
    FailAttempt(lock, stream, failure);
  }
  calls_.erase(call);
}

void Batch::Impl::FailAttempt(Lock& lock, const std::shared_ptr<BatchStream>& stream,
                              const Failure& failure) {
  EndAttempt(*stream);
  const absl::StatusOr<Retry> retry =
      stream->abort.ok() ? stream->driver.Fail(failure) : stream->abort;
  if (!retry.ok()) return EndStream(lock, stream, retry.status());
  stream->next_attempt = *retry;
  paused_.emplace(retry->time, stream->id);
  changed_.notify_all();
}

void Batch::Impl::RunReader(Call& call) {
  for (v1::ConvolveManyResponse message; call.messages->Read(&message);) {
    if (!call.other_endpoints &&
        std::any_of(message.responses().begin(), message.responses().end(), IsRefusal)) {
      call.other_endpoints = call.connection.OtherEndpoints(call.context);
    }
    Lock lock(mutex_);
    for (const v1::StreamResponse& response : message.responses()) {
      if (response.has_summary() || response.has_error()) --call.wire_ids_in_use;
      const auto attempt = call.attempts.find(response.stream_id());
      if (attempt == call.attempts.end()) continue;
      const std::shared_ptr<BatchStream> stream = attempt->second;
      Deliver(lock, stream, response);
    }
    if (call.can_close()) changed_.notify_all();
  }
  const Lock lock(mutex_);
  call.has_ended = true;
  changed_.notify_all();
}

void Batch::Impl::Deliver(Lock& lock, const std::shared_ptr<BatchStream>& stream,
                          const v1::StreamResponse& response) {
  if (response.has_error()) {
    Failure failure = FailureOf(response.error());
    if (IsRefusal(response)) failure.other_endpoints = *stream->call->other_endpoints;
    if (absl::IsUnavailable(failure.status)) stream->call->takes_new_streams = false;
    stream->is_refused = true;
    Recount(*stream);
    progressed_.notify_all();
    return FailAttempt(lock, stream, failure);
  }
  if (!stream->abort.ok()) return;
  if (std::exchange(stream->is_refused, false)) Recount(*stream);
  const absl::StatusOr<StreamEvent> event = stream->driver.Take(response);
  if (!event.ok()) return Abort(*stream, event.status());
  if (event->finished) {
    EndAttempt(*stream);
    return EndStream(lock, stream, *event->finished);
  }
  absl::Status status;
  RunHandler(lock, [&] {
    if (stream->has_had_on_end) return;
    status = event->opened ? Invoke(stream->handlers.on_open, *event->opened)
                           : Dispatch(*event, stream->handlers);
  });
  if (!status.ok()) Abort(*stream, status);
}

void Batch::Impl::EndStream(Lock& lock, const std::shared_ptr<BatchStream>& stream,
                            const absl::StatusOr<v1::StreamSummary>& result) {
  if (std::exchange(stream->has_ended, true)) return;
  Recount(*stream);
  absl::Status status = stream->is_cancelled ? absl::OkStatus() : result.status();
  RunHandler(lock, [&] {
    stream->has_had_on_end = true;
    status.Update(Invoke(stream->handlers.on_end, result));
  });
  first_error_.Update(status);
  streams_.erase(stream->id);
  progressed_.notify_all();
}

}  // namespace faltung
