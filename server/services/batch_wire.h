// Reads a ConvolveManyRequest one request at a time, and leaves the samples where they are. So a
// message with millions of requests takes no more memory than its bytes.

#ifndef FALTUNG_SERVER_SERVICES_BATCH_WIRE_H_
#define FALTUNG_SERVER_SERVICES_BATCH_WIRE_H_

#include <absl/status/statusor.h>
#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "faltung/v1/faltung.pb.h"
#include "server/base/budget.h"

namespace faltung::services {

// One v1::StreamRequest, which keeps the message that it lies in.
class BatchedRequest {
 public:
  using Kind = v1::StreamRequest::RequestCase;

  uint64_t stream_id() const { return stream_id_; }
  Kind kind() const { return kind_; }
  int64_t size() const { return whole_.size; }

  // For samples: their bytes, and where they are.
  int64_t samples_size() const { return samples_.size; }
  void FindSamples(std::vector<std::span<const std::byte>>& pieces) const;
  // For the other kinds that Convolve has too.
  absl::Status Parse(v1::ConvolveRequest& request) const;

  // For one that has to wait: copies it out of a much larger message, so that this can be freed.
  // Gives how many bytes it then keeps.
  int64_t Isolate();
  // How many of those its message has a reservation for.
  int64_t charged_bytes() const { return message_->memory.bytes(); }

 private:
  friend class BatchReader;

  struct Range {
    int64_t begin = 0;
    int64_t size = 0;
  };
  struct Message {
    // Empties `source`.
    Message(grpc::ByteBuffer& source, Reservation reservation);

    // Calls `visit(slice, begin, end)` for each slice that holds a part of the range.
    template <typename Visit>
    void ForEachSlice(Range range, Visit visit) const;

    Reservation memory;
    grpc::ByteBuffer bytes;  // It must outlive the slices, as in RequestReader.
    std::vector<grpc::Slice> slices;
    std::vector<int64_t> ends;  // Of each slice, within the message.
  };

  std::shared_ptr<const Message> message_;
  uint64_t stream_id_ = 0;
  Kind kind_ = v1::StreamRequest::REQUEST_NOT_SET;
  Range whole_;
  Range samples_;
};

class BatchReader {
 public:
  // Empties `bytes`. The reservation stays with the message.
  BatchReader(grpc::ByteBuffer& bytes, Reservation memory);

  // Gives nothing after the last.
  absl::StatusOr<std::optional<BatchedRequest>> Next();

 private:
  // These give false if the bytes are malformed.
  bool ReadRequest(BatchedRequest& request);
  bool ReadField(uint32_t tag, BatchedRequest& request);
  bool Skip(uint32_t tag);

  std::shared_ptr<BatchedRequest::Message> message_;
  const int64_t size_;
  grpc::ProtoBufferReader reader_;
  google::protobuf::io::CodedInputStream in_;
  int spare_bytes_ = 0;  // For unknown and repeated fields, so that Next takes bounded time.
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_BATCH_WIRE_H_
