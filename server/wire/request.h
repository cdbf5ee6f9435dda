// A stream's requests, as Convolve and ConvolveMany bring them, and a scene's. Samples stay where
// gRPC has put them, and the other requests are parsed only on demand. So a message with millions
// of requests takes no more memory than its bytes.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <optional>

#include "faltung/v1/faltung.pb.h"
#include "server/base/account.h"
#include "server/base/budget.h"
#include "server/wire/fields.h"

namespace grpc {
class ByteBuffer;
}  // namespace grpc

namespace faltung::wire {

// The message that a request is: v1::ConvolveRequest, v1::StreamRequest or v1::MixRequest.
enum class RequestType { kConvolve, kBatched, kMix };

// One request. It keeps the message in which it lies alive.
class Request {
 public:
  // In the order of the fields in all three messages. A scene's chunk counts as kSamples.
  enum class Kind { kUnknown, kConfig, kSamples, kSwitch, kInlineTaps, kEnd, kCancel };

  // The end of the input, as a half-close gives it.
  Request() = default;

  // Reads the one request of a Convolve or Mix message. Empties `bytes`. `memory` stays with the
  // message.
  static absl::StatusOr<Request> Read(grpc::ByteBuffer& bytes, Reservation memory,
                                      Clock::time_point arrival = {},
                                      RequestType type = RequestType::kConvolve);

  Kind kind() const { return kind_; }
  uint64_t stream_id() const { return stream_id_; }
  // When the event loop learned of the request's message.
  Clock::time_point arrival() const;
  // The size of a stream's samples, or else that of the whole request.
  int64_t size() const { return bytes_.size(); }

  // The bytes that size() counts. They are valid for as long as the request is.
  Pieces pieces() const { return bytes_.ToPieces(); }

  // For a stream's request. The result leaves out the content of samples. Any thread may call this.
  absl::StatusOr<v1::ConvolveRequest> Parse() const;

  // For a request that has to wait: copies it out of a much larger message, so that the message can
  // be freed. Returns how many bytes the request then keeps alive.
  int64_t Isolate();
  // How many of those bytes have a reservation already.
  int64_t charged_bytes() const;

 private:
  friend class BatchReader;
  struct Message;

  // Finds the kind and the id of the request in `bytes`. Returns false if they are malformed.
  bool Scan(ByteRange bytes);

  std::shared_ptr<const Message> message_;
  RequestType type_ = RequestType::kConvolve;
  Kind kind_ = Kind::kEnd;
  uint64_t stream_id_ = 0;
  ByteRange bytes_;
};

// Reads a ConvolveManyRequest one request at a time.
class BatchReader {
 public:
  // Empties `bytes`. `memory` stays with the message.
  BatchReader(grpc::ByteBuffer& bytes, Reservation memory, Clock::time_point arrival = {});

  // Gives nothing after the last request.
  absl::StatusOr<std::optional<Request>> Next();

 private:
  std::shared_ptr<const Request::Message> message_;
  FieldReader fields_;
};

}  // namespace faltung::wire
