// Between raw messages and their content. Samples get a path of their own in both directions,
// which saves copying them into and out of a protobuf string.

#ifndef FALTUNG_SERVER_SERVICES_WIRE_H_
#define FALTUNG_SERVER_SERVICES_WIRE_H_

#include <absl/status/status.h>
#include <google/protobuf/message.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/slice.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "faltung/v1/faltung.pb.h"
#include "server/base/budget.h"
#include "server/rpc/message_sizes.h"
#include "server/session/decoder.h"

namespace faltung::services {

// On the wire, a field is its tag and then a varint: its value, or the length of its bytes.
constexpr uint32_t TagOfVarint(int field_number) { return field_number << 3; }
constexpr uint32_t TagOfBytes(int field_number) { return field_number << 3 | 2; }

// Empties `bytes`.
absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::Message& message);

// `memory` is given back when gRPC has sent the message.
grpc::ByteBuffer Serialize(const google::protobuf::Message& message, Reservation memory = {});

// Reads ConvolveRequests, each of which is valid until the next.
class RequestReader {
 public:
  // Empties `bytes`.
  absl::Status Read(grpc::ByteBuffer& bytes);

  v1::ConvolveRequest::RequestCase kind() const { return kind_; }
  session::Chunk samples() const { return pieces_; }
  // For the kinds other than samples.
  const v1::ConvolveRequest& message() const { return message_; }

  // Lets go of the last request's memory.
  void Release();

 private:
  // Succeeds if the slices hold the samples field and nothing else.
  bool FindSamples(size_t message_size);

  v1::ConvolveRequest::RequestCase kind_ = v1::ConvolveRequest::REQUEST_NOT_SET;
  v1::ConvolveRequest message_;
  // It must outlive the slices. When its quota is full, gRPC 1.51 crashes if a Slice frees received
  // memory, but not if a ByteBuffer does.
  grpc::ByteBuffer bytes_;
  std::vector<grpc::Slice> slices_;
  std::vector<std::span<const std::byte>> pieces_;
};

// A response whose samples are written in place.
class SamplesResponse {
 public:
  // The size that has room for `frame_count` frames, or for as many as fit into `limit` bytes.
  static int64_t SizeFor(int64_t frame_count, int64_t frame_bytes, int64_t limit);

  // `memory` is given back when gRPC has sent the message.
  SamplesResponse(int64_t size, Reservation memory);

  std::span<std::byte> room() { return room_; }
  void Fill(int64_t bytes);
  bool empty() const { return size_ == 0; }

  // As a ConvolveResponse, or as a ConvolveManyResponse with this one response.
  grpc::ByteBuffer Finish();
  grpc::Slice FinishInBatch(uint64_t stream_id);

 private:
  size_t end() const;
  // Writes a tag and a varint so that they end at `at`, and gives where they start.
  size_t Prepend(size_t at, uint32_t tag, uint64_t value);

  grpc::Slice memory_;
  std::span<std::byte> room_;
  size_t size_ = 0;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_WIRE_H_
