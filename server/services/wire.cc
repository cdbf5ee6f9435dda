#include "server/services/wire.h"

#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <algorithm>
#include <tuple>
#include <utility>

#include "server/base/errors.h"
#include "server/rpc/attach.h"
#include "server/services/unknown_fields.h"

namespace faltung::services {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

constexpr uint32_t kRequestTag = TagOfBytes(v1::ConvolveRequest::kSamplesFieldNumber);
constexpr uint32_t kResponseTag = TagOfBytes(v1::ConvolveResponse::kSamplesFieldNumber);

// More than the tags, the lengths and a stream id need, so that the samples stay aligned and a
// slice is never small enough to be held inline, where it would move.
constexpr int64_t kHeaderRoom = 32;

uint8_t* WritableBytes(grpc::Slice& slice) { return const_cast<uint8_t*>(slice.begin()); }

// Memory for a message, which holds on to the reservation for as long as gRPC holds on to it.
grpc::Slice Allocate(size_t size, Reservation memory) {
  if (memory.bytes() == 0) return grpc::Slice(size);
  return rpc::Attach(grpc::Slice(size), std::move(memory));
}

// Once they are parsed, unknown fields can take thirty times their size.
bool HasTooManyUnknownBytes(grpc::ByteBuffer& bytes, const google::protobuf::Descriptor& type) {
  if (bytes.Length() <= rpc::kSmallMessageBytes) return false;
  grpc::ProtoBufferReader reader(&bytes);
  CodedInputStream in(&reader);
  return CountUnknownBytes(in, type) > rpc::kSmallMessageBytes;
}

}  // namespace

absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message) {
  const size_t size = bytes.Length();
  if (HasTooManyUnknownBytes(bytes, *message.GetDescriptor())) {
    bytes.Clear();
    return Invalid("a message of {} bytes has more than {} in fields that {} does not have", size,
                   rpc::kSmallMessageBytes, message.GetTypeName());
  }
  bool parsed = false;
  {
    grpc::ProtoBufferReader reader(&bytes);
    parsed = reader.status().ok() && message.ParseFromZeroCopyStream(&reader);
  }
  bytes.Clear();
  if (parsed) return absl::OkStatus();
  return Invalid("a message of {} bytes does not parse as {}; mind that text must be UTF-8", size,
                 message.GetTypeName());
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& message, Reservation memory) {
  grpc::Slice slice = Allocate(message.ByteSizeLong(), std::move(memory));
  std::ignore = message.SerializeWithCachedSizesToArray(WritableBytes(slice));
  return {&slice, 1};
}

absl::Status RequestReader::Read(grpc::ByteBuffer& bytes) {
  Release();
  if (bytes.Dump(&slices_).ok() && FindSamples(bytes.Length())) {
    bytes_.Swap(&bytes);
    kind_ = v1::ConvolveRequest::kSamples;
    return absl::OkStatus();
  }
  slices_.clear();
  RETURN_IF_ERROR(Parse(bytes, message_));
  kind_ = message_.request_case();
  pieces_.push_back(std::as_bytes(std::span(message_.samples())));
  return absl::OkStatus();
}

void RequestReader::Release() {
  pieces_.clear();
  slices_.clear();
  bytes_.Clear();
  message_.Clear();
}

bool RequestReader::FindSamples(size_t message_size) {
  if (slices_.empty()) return false;
  CodedInputStream header(slices_.front().begin(), static_cast<int>(slices_.front().size()));
  uint64_t size = 0;
  if (!header.ExpectTag(kRequestTag) || !header.ReadVarint64(&size) ||
      size != message_size - header.CurrentPosition()) {
    return false;
  }
  for (const grpc::Slice& slice : slices_) {
    pieces_.push_back(std::as_bytes(std::span(slice.begin(), slice.size())));
  }
  pieces_.front() = pieces_.front().subspan(header.CurrentPosition());
  return true;
}

int64_t SamplesResponse::SizeFor(int64_t frame_count, int64_t frame_bytes, int64_t limit) {
  return kHeaderRoom + frame_bytes * std::min(frame_count, (limit - kHeaderRoom) / frame_bytes);
}

SamplesResponse::SamplesResponse(int64_t size, Reservation memory)
    : memory_(Allocate(size, std::move(memory))),
      room_(std::as_writable_bytes(std::span(WritableBytes(memory_), memory_.size()))
                .subspan(kHeaderRoom)) {}

void SamplesResponse::Fill(int64_t bytes) {
  room_ = room_.subspan(bytes);
  size_ += bytes;
}

grpc::ByteBuffer SamplesResponse::Finish() {
  const grpc::Slice message = memory_.sub(Prepend(kHeaderRoom, kResponseTag, size_), end());
  return {&message, 1};
}

grpc::Slice SamplesResponse::FinishInBatch(uint64_t stream_id) {
  size_t start = Prepend(kHeaderRoom, TagOfBytes(v1::StreamResponse::kSamplesFieldNumber), size_);
  start = Prepend(start, TagOfVarint(v1::StreamResponse::kStreamIdFieldNumber), stream_id);
  start =
      Prepend(start, TagOfBytes(v1::ConvolveManyResponse::kResponsesFieldNumber), end() - start);
  return memory_.sub(start, end());
}

size_t SamplesResponse::end() const { return kHeaderRoom + size_; }

size_t SamplesResponse::Prepend(size_t at, uint32_t tag, uint64_t value) {
  at -= CodedOutputStream::VarintSize32(tag) + CodedOutputStream::VarintSize64(value);
  std::ignore = CodedOutputStream::WriteVarint64ToArray(
      value, CodedOutputStream::WriteTagToArray(tag, WritableBytes(memory_) + at));
  return at;
}

}  // namespace faltung::services
