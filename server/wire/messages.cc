#include "server/wire/messages.h"

#include <absl/strings/cord.h>
#include <google/protobuf/io/zero_copy_stream_impl.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <deque>
#include <tuple>
#include <utility>
#include <vector>

#include "server/base/errors.h"
#include "server/rpc/attach.h"
#include "server/rpc/message_sizes.h"

namespace faltung::wire {
namespace {

namespace io = google::protobuf::io;

constexpr const char* kMalformedPayload = "faltung/malformed";

bool ParsePieces(std::span<const Piece> pieces, google::protobuf::Message& message) {
  if (pieces.size() == 1)
    return message.ParseFromArray(pieces[0].data(), static_cast<int>(pieces[0].size()));
  std::deque<io::ArrayInputStream> arrays;
  std::vector<io::ZeroCopyInputStream*> streams;
  for (const Piece piece : pieces) {
    streams.push_back(&arrays.emplace_back(piece.data(), static_cast<int>(piece.size())));
  }
  io::ConcatenatingInputStream all(streams.data(), static_cast<int>(streams.size()));
  return message.ParseFromZeroCopyStream(&all);
}

}  // namespace

// This takes no grpc::Slice from the buffer. When its quota is full, gRPC 1.51 crashes if a Slice
// frees received memory, but not if a ByteBuffer does.
Pieces PiecesOf(grpc::ByteBuffer& bytes) {
  Pieces pieces;
  grpc::ProtoBufferReader reader(&bytes);
  const void* data = nullptr;
  for (int size = 0; reader.Next(&data, &size);) {
    pieces.emplace_back(static_cast<const std::byte*>(data), size);
  }
  return pieces;
}

absl::Status Parse(std::span<const Piece> pieces, google::protobuf::Message& message) {
  const ByteRange bytes(pieces);
  const google::protobuf::Descriptor& type = *message.GetDescriptor();
  // Once they are parsed, unknown fields and small nested messages can take thirty times their
  // size.
  const auto census = bytes.size() <= rpc::kSmallMessageBytes ? Census() : TakeCensus(bytes, type);
  if (census && census->nested_messages > kMaxNestedMessages) {
    return Invalid("a {} holds {} messages, such as directions; it may hold at most {}",
                   type.full_name(), census->nested_messages, kMaxNestedMessages);
  }
  const bool is_safe = census && census->unknown_bytes <= rpc::kSmallMessageBytes;
  return is_safe && ParsePieces(pieces, message) ? absl::OkStatus() : Malformed(bytes.size(), type);
}

absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message) {
  absl::Status status = Parse(PiecesOf(bytes), message);
  bytes.Clear();
  return status;
}

absl::Status Malformed(int64_t size, const google::protobuf::Descriptor& type) {
  absl::Status status = Invalid(
      "a message of {0} bytes does not parse as {1}; mind that text must be UTF-8, and that "
      "at most {2} bytes may be in fields that {1} does not have",
      size, type.full_name(), rpc::kSmallMessageBytes);
  status.SetPayload(kMalformedPayload, absl::Cord());
  return status;
}

bool IsMalformed(const absl::Status& status) {
  return status.GetPayload(kMalformedPayload).has_value();
}

grpc::Slice Allocate(size_t size, Reservation memory) {
  if (memory.bytes() == 0) return grpc::Slice(size);
  return rpc::Attach(grpc::Slice(size), std::move(memory));
}

grpc::ByteBuffer Serialize(const google::protobuf::Message& message, Reservation memory) {
  grpc::Slice slice = Allocate(message.ByteSizeLong(), std::move(memory));
  std::ignore = message.SerializeWithCachedSizesToArray(WritableBytes(slice));
  return {&slice, 1};
}

}  // namespace faltung::wire
