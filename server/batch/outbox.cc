#include "server/batch/outbox.h"

#include <utility>
#include <vector>

#include "server/rpc/message_sizes.h"

namespace faltung::batch {
namespace {

// This includes the bookkeeping of a response, which matters for the smallest.
int64_t UnchargedBytes(const grpc::Slice& response) {
  const auto size = static_cast<int64_t>(response.size());
  return size <= rpc::kSmallMessageBytes ? size + 128 : 0;
}

}  // namespace

Task<> Outbox::Send(grpc::Slice response, Strand& strand, bool must_wait) {
  CO_RETURN_IF_ERROR(failure_);
  const auto size = static_cast<int64_t>(response.size());
  must_wait |= queued_bytes_ > 0 && queued_bytes_ + size > limit();
  entries_.push_back({std::move(response), must_wait ? &strand : nullptr});
  queued_bytes_ += size;
  uncharged_bytes_ += UnchargedBytes(entries_.back().response);
  const int64_t number = sent_count_ + std::ssize(entries_);
  sender_.Wake();
  while (must_wait && sent_count_ < number && failure_.ok()) co_await strand.Wait();
  co_return sent_count_ >= number ? absl::OkStatus() : failure_;
}

// Messages with a repeated field, laid end to end, are one such message.
grpc::ByteBuffer Outbox::TakeMessage() {
  std::vector<grpc::Slice> slices;
  for (Entry& entry : entries_) {
    const auto size = static_cast<int64_t>(entry.response.size());
    if (in_flight_.bytes + size > rpc::kMaxResponseBytes) break;
    ++in_flight_.count;
    in_flight_.bytes += size;
    in_flight_.uncharged_bytes += UnchargedBytes(entry.response);
    slices.push_back(std::move(entry.response));
  }
  queued_bytes_ -= in_flight_.bytes;
  return {slices.data(), slices.size()};
}

void Outbox::NoteSent() {
  sent_count_ += in_flight_.count;
  uncharged_bytes_ -= in_flight_.uncharged_bytes;
  RemoveFirst(in_flight_.count);
}

void Outbox::Fail(const absl::Status& status) {
  failure_ = status;
  queued_bytes_ = uncharged_bytes_ = 0;
  RemoveFirst(std::ssize(entries_));
}

void Outbox::RemoveFirst(int64_t count) {
  in_flight_ = {};
  for (; count > 0; --count, entries_.pop_front()) {
    if (entries_.front().waiter != nullptr) entries_.front().waiter->Wake();
  }
}

}  // namespace faltung::batch
