#include "server/wire/samples_response.h"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>
#include <optional>
#include <tuple>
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

SamplesResponse::SamplesResponse(rpc::Call& call, int64_t frame_count, int64_t frame_bytes) {
  const auto size_within = [&](int64_t limit) {
    return kHeaderRoom + frame_bytes * std::min(frame_count, (limit - kHeaderRoom) / frame_bytes);
  };
  const int64_t size = size_within(call.pace().max_response_bytes());
  std::optional<Reservation> memory = call.TryReserve(size);
  // A small message needs no reservation, so the stream never waits for a response's memory.
  memory_ = memory ? Allocate(size, *std::move(memory))
                   : grpc::Slice(size_within(rpc::kSmallMessageBytes));
}

std::span<std::byte> SamplesResponse::room() {
  return std::as_writable_bytes(std::span(WritableBytes(memory_), memory_.size()))
      .subspan(kHeaderRoom);
}

grpc::Slice SamplesResponse::Finish(int64_t size) {
  const size_t start = Prepend(
      kHeaderRoom, TagOf(v1::ConvolveResponse::kSamplesFieldNumber, WireType::kBytes), size);
  return std::exchange(memory_, {}).sub(start, kHeaderRoom + size);
}

grpc::Slice SamplesResponse::FinishInBatch(int64_t size, uint64_t stream_id) {
  using enum WireType;
  const size_t end = kHeaderRoom + size;
  size_t start = Prepend(kHeaderRoom, TagOf(v1::StreamResponse::kSamplesFieldNumber, kBytes), size);
  start = Prepend(start, TagOf(v1::StreamResponse::kStreamIdFieldNumber, kVarint), stream_id);
  start =
      Prepend(start, TagOf(v1::ConvolveManyResponse::kResponsesFieldNumber, kBytes), end - start);
  return std::exchange(memory_, {}).sub(start, end);
}

size_t SamplesResponse::Prepend(size_t end, uint32_t tag, uint64_t value) {
  const size_t start =
      end - CodedOutputStream::VarintSize32(tag) - CodedOutputStream::VarintSize64(value);
  std::ignore = CodedOutputStream::WriteVarint64ToArray(
      value, CodedOutputStream::WriteTagToArray(tag, WritableBytes(memory_) + start));
  return start;
}

}  // namespace faltung::wire
