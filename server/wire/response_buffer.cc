#include "server/wire/response_buffer.h"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "faltung/v1/faltung.pb.h"
#include "server/wire/messages.h"

namespace faltung::wire {
namespace {

using google::protobuf::io::CodedOutputStream;

// More than the tags, the lengths and a stream id need, so that the samples stay aligned and a
// slice is never small enough to be held inline, where it would move.
constexpr int64_t kHeaderRoom = 32;

}  // namespace

std::byte* WriteField(uint32_t tag, uint64_t value, std::byte* out) {
  uint8_t* const after_tag =
      CodedOutputStream::WriteTagToArray(tag, reinterpret_cast<uint8_t*>(out));
  return reinterpret_cast<std::byte*>(CodedOutputStream::WriteVarint64ToArray(value, after_tag));
}

ResponseBuffer::ResponseBuffer(rpc::Call& call, int64_t count, int64_t unit_bytes,
                               int64_t max_bytes) {
  const auto size_within = [&](int64_t limit) {
    return kHeaderRoom + unit_bytes * std::min(count, (limit - kHeaderRoom) / unit_bytes);
  };
  const int64_t size = size_within(max_bytes);
  std::optional<Reservation> memory = call.TryReserve(size);
  // A small message needs no reservation, so the stream never waits for a response's memory.
  memory_ = memory ? Allocate(size, *std::move(memory))
                   : grpc::Slice(size_within(rpc::kSmallMessageBytes));
}

std::span<std::byte> ResponseBuffer::room() {
  return std::as_writable_bytes(std::span(WritableBytes(memory_), memory_.size()))
      .subspan(kHeaderRoom);
}

grpc::Slice ResponseBuffer::Finish(int64_t size) {
  Keep(size);
  Enclose(v1::ConvolveResponse::kSamplesFieldNumber);
  return Take();
}

grpc::Slice ResponseBuffer::FinishInBatch(int64_t size, uint64_t stream_id) {
  Keep(size);
  Enclose(v1::StreamResponse::kSamplesFieldNumber);
  Prepend(TagOf(v1::StreamResponse::kStreamIdFieldNumber, WireType::kVarint), stream_id);
  Enclose(v1::ConvolveManyResponse::kResponsesFieldNumber);
  return Take();
}

void ResponseBuffer::Keep(int64_t size) {
  begin_ = kHeaderRoom;
  end_ = kHeaderRoom + size;
}

void ResponseBuffer::Prepend(uint32_t tag, uint64_t value) {
  begin_ -= CodedOutputStream::VarintSize32(tag) + CodedOutputStream::VarintSize64(value);
  WriteField(tag, value, reinterpret_cast<std::byte*>(WritableBytes(memory_)) + begin_);
}

void ResponseBuffer::Enclose(int field_number) {
  Prepend(TagOf(field_number, WireType::kBytes), end_ - begin_);
}

grpc::Slice ResponseBuffer::Take() { return std::exchange(memory_, {}).sub(begin_, end_); }

}  // namespace faltung::wire
