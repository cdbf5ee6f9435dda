// Between gRPC's raw bytes and whole protobuf messages.

#pragma once

#include <absl/status/status.h>
#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/slice.h>

#include <cstdint>
#include <span>

#include "server/base/budget.h"
#include "server/wire/fields.h"

namespace faltung::wire {

// Parse refuses a message with more, which is also the limit on a bank's directions.
inline constexpr int kMaxNestedMessages = 1 << 17;

// The pieces are valid for as long as the buffer keeps its content.
Pieces PiecesOf(grpc::ByteBuffer& bytes);

absl::Status Parse(std::span<const Piece> pieces, google::protobuf::Message& message);
// Empties `bytes`.
absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message);

// The error for `size` bytes that do not parse as a `type`, and the test for such an error.
absl::Status Malformed(int64_t size, const google::protobuf::Descriptor& type);
bool IsMalformed(const absl::Status& status);

// In these two, `memory` is given back when gRPC has sent the message.
grpc::Slice Allocate(size_t size, Reservation memory);
grpc::ByteBuffer Serialize(const google::protobuf::Message& message, Reservation memory = {});

inline uint8_t* WritableBytes(grpc::Slice& slice) { return const_cast<uint8_t*>(slice.begin()); }

}  // namespace faltung::wire
