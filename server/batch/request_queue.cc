#include "server/batch/request_queue.h"

#include <utility>

namespace faltung::batch {
namespace {

using Kind = wire::Request::Kind;

// What a waiting request takes beside its bytes. A config may have a new queue waiting with it.
constexpr int64_t kRequestBytes = 512;
constexpr int64_t kConfigBytes = 4096;
// In a build without tail calls, such as one with sanitizers, a coroutine's stack grows until the
// coroutine suspends. So a stream yields after this many requests that it did not wait for.
constexpr int64_t kMaxRequestsInARow = 16;

absl::Status Cancelled() { return absl::CancelledError("the client cancelled the stream"); }

}  // namespace

void RequestQueue::Push(wire::Request request, bool can_answer) {
  const Kind kind = request.kind();
  if (kind == Kind::kCancel) {
    (last_config_ != nullptr ? last_config_->is_cancelled : is_cancelled_) = true;
  }
  // A chunk that is answered at once can stay in its message.
  const bool must_wait =
      kind != Kind::kSamples || !waits_since_ || !entries_.empty() || !can_answer;
  Entry& entry = entries_.emplace_back(Entry{std::move(request)});
  if (must_wait) {
    entry.bytes = entry.request.Isolate() + (kind == Kind::kConfig ? kConfigBytes : kRequestBytes);
    entry.charged_bytes = entry.request.charged_bytes();
    backlog_.Add(entry.bytes, entry.charged_bytes);
  }
  if (kind == Kind::kConfig) last_config_ = &entry;
  if (kind == Kind::kEnd) ++end_count_;
  if (waits_since_) strand_.WakeNow();
}

wire::Request RequestQueue::Pop() {
  if (last_config_ == &entries_.front()) last_config_ = nullptr;
  Entry first = std::move(entries_.front());
  entries_.pop_front();
  if (first.request.kind() == Kind::kEnd) --end_count_;
  is_cancelled_ |= first.is_cancelled;
  backlog_.Add(-first.bytes, -first.charged_bytes);
  return std::move(first.request);
}

void RequestQueue::Close(const absl::Status& status) {
  is_closed_ = true;
  call_failure_.Update(status);
  if (waits_since_) strand_.Wake();
}

void RequestQueue::TimeOut(Clock::time_point time, const absl::Status& status) {
  if (is_kept_open_ || !waits_since_ || *waits_since_ >= time) return;
  timeout_ = status;
  strand_.Wake();
}

bool RequestQueue::StartStream() {
  while (!entries_.empty() &&
         (entries_.front().request.kind() != Kind::kConfig || !call_failure_.ok())) {
    Pop();
  }
  timeout_ = absl::OkStatus();
  is_cancelled_ = false;
  return !entries_.empty();
}

Task<wire::Request> RequestQueue::Next() {
  requests_in_a_row_ = entries_.empty() ? 0 : requests_in_a_row_ + 1;
  if (requests_in_a_row_ % kMaxRequestsInARow == kMaxRequestsInARow - 1) co_await strand_.Yield();
  while (entries_.empty() && !is_closed_ && timeout_.ok()) {
    waits_since_ = Clock::now();
    co_await strand_.Wait();
    waits_since_.reset();
  }
  CO_RETURN_IF_ERROR(call_failure_);
  CO_RETURN_IF_ERROR(timeout_);
  if (entries_.empty()) co_return wire::Request();
  wire::Request request = Pop();
  if (request.kind() == Kind::kCancel) co_return Cancelled();
  co_return std::move(request);
}

int64_t RequestQueue::next_chunk_bytes() const {
  const wire::Request& next = entries_.front().request;
  return next.kind() == Kind::kSamples ? next.size() : 0;
}

absl::Status RequestQueue::CheckWanted() const {
  return call_failure_.ok() && is_cancelled_ ? Cancelled() : call_failure_;
}

}  // namespace faltung::batch
