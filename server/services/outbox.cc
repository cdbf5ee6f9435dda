#include "server/services/outbox.h"

#include <chrono>
#include <utility>
#include <vector>

#include "server/rpc/admission.h"

namespace faltung::services {
namespace {

// With what it takes to keep a response, which matters for the smallest.
int64_t UnchargedBytes(const grpc::Slice& response) {
  const auto size = static_cast<int64_t>(response.size());
  return size <= rpc::kSmallMessageBytes ? size + 128 : 0;
}

}  // namespace

Task<> Outbox::Send(grpc::Slice response, rpc::Strand& strand, bool must_wait) {
  CO_RETURN_IF_ERROR(failure_);
  const auto size = static_cast<int64_t>(response.size());
  must_wait |= waiting_bytes_ > 0 && waiting_bytes_ + size > pace_.max_response_bytes();
  const int64_t uncharged = UnchargedBytes(response);
  entries_.push_back({std::move(response), must_wait ? &strand : nullptr});
  bytes_ += size;
  waiting_bytes_ += size;
  uncharged_bytes_ += uncharged;
  const int64_t number = ++taken_count_;
  strand_.Wake();
  while (must_wait && gone_count_ < number && failure_.ok()) co_await strand.Wait();
  co_return gone_count_ >= number ? absl::OkStatus() : failure_;
}

Task<> Outbox::Run() {
  while (failure_.ok() && !(is_closed_ && entries_.empty())) {
    if (entries_.empty()) {
      co_await strand_.Wait();
    } else {
      failure_ = co_await rpc::CatchExceptions(SendMessage());
    }
  }
  for (const Entry& entry : std::exchange(entries_, {})) {
    if (entry.waiter != nullptr) entry.waiter->Wake();
  }
  bytes_ = waiting_bytes_ = uncharged_bytes_ = 0;
  co_return failure_;
}

void Outbox::Close() {
  is_closed_ = true;
  strand_.Wake();
}

// Messages with a repeated field, laid end to end, are one such message.
Task<> Outbox::SendMessage() {
  std::vector<grpc::Slice> slices;
  int64_t size = 0;
  int64_t uncharged = 0;
  for (Entry& entry : entries_) {
    if (size + static_cast<int64_t>(entry.response.size()) > rpc::kMaxResponseBytes) break;
    size += static_cast<int64_t>(entry.response.size());
    uncharged += UnchargedBytes(entry.response);
    slices.push_back(std::move(entry.response));
  }
  const int64_t count = std::ssize(slices);
  grpc::ByteBuffer message(slices.data(), slices.size());
  slices.clear();
  waiting_bytes_ -= size;
  on_change_();

  const auto start = std::chrono::steady_clock::now();
  CO_RETURN_IF_ERROR(co_await call_.Write(message));
  CO_RETURN_IF_ERROR(co_await call_.AwaitWritten());
  pace_.Note(size, start, std::chrono::steady_clock::now());
  call_.set_client_busy_until(pace_.busy_until());

  for (int64_t i = 0; i < count; ++i, entries_.pop_front()) {
    if (entries_.front().waiter != nullptr) entries_.front().waiter->Wake();
  }
  gone_count_ += count;
  bytes_ -= size;
  uncharged_bytes_ -= uncharged;
  on_change_();
  co_return absl::OkStatus();
}

}  // namespace faltung::services
