#include "server/wire/request.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/rpc/message_sizes.h"
#include "server/wire/messages.h"

namespace faltung::wire {
namespace {

// Requests are scanned on the event loop, so the fields that give no request are limited.
constexpr int64_t kMaxSkippedBytes = rpc::kSmallMessageBytes;

}  // namespace

struct Request::Message {
  // Empties `source`.
  Message(grpc::ByteBuffer& source, Reservation reservation, Clock::time_point time)
      : memory(std::move(reservation)), arrival(time) {
    bytes.Swap(&source);
    pieces = PiecesOf(bytes);
    whole = ByteRange(pieces);
  }

  Reservation memory;
  Clock::time_point arrival;
  grpc::ByteBuffer bytes;
  Pieces pieces;
  ByteRange whole;
};

absl::StatusOr<Request> Request::Read(grpc::ByteBuffer& bytes, Reservation memory,
                                      Clock::time_point arrival, RequestType type) {
  Request request;
  request.type_ = type;
  request.message_ = std::make_shared<Message>(bytes, std::move(memory), arrival);
  const ByteRange whole = request.message_->whole;
  if (request.Scan(whole)) return request;
  return Malformed(whole.size(), type == RequestType::kMix ? *v1::MixRequest::descriptor()
                                                           : *v1::ConvolveRequest::descriptor());
}

bool Request::Scan(ByteRange bytes) {
  // A StreamRequest has its id before the fields of a ConvolveRequest, and two more kinds after.
  const bool is_batched = type_ == RequestType::kBatched;
  const bool is_mix = type_ == RequestType::kMix;
  const int first_kind =
      is_batched ? int{v1::StreamRequest::kConfig} : int{v1::ConvolveRequest::kConfig};
  const int last_kind = is_batched ? int{v1::StreamRequest::kCancel}
                        : is_mix   ? int{v1::MixRequest::kChunk}
                                   : int{v1::ConvolveRequest::kInlineTaps};
  kind_ = Kind::kUnknown;
  ByteRange content;
  int64_t skipped_bytes = 0;
  FieldReader fields(bytes);
  while (const std::optional<Field> field = fields.Next()) {
    if (field->type == WireType::kBytes && field->number >= first_kind &&
        field->number <= last_kind) {
      kind_ = static_cast<Kind>(field->number - first_kind + 1);
      content = field->bytes;
      ++skipped_bytes;  // Protobuf lets a field repeat, and the last one counts.
    } else {
      if (is_batched && field->Is(v1::StreamRequest::kStreamIdFieldNumber, WireType::kVarint)) {
        stream_id_ = field->value;
      }
      skipped_bytes += field->size;
    }
    if (skipped_bytes > kMaxSkippedBytes) return false;
  }
  bytes_ = kind_ == Kind::kSamples && !is_mix ? content : bytes;
  return fields.is_complete();
}

absl::StatusOr<v1::ConvolveRequest> Request::Parse() const {
  v1::ConvolveRequest request;
  if (kind_ == Kind::kSamples) {
    request.set_samples("");
  } else if (type_ == RequestType::kConvolve) {
    RETURN_IF_ERROR(wire::Parse(pieces(), request));
  } else {
    v1::StreamRequest parsed;
    RETURN_IF_ERROR(wire::Parse(pieces(), parsed));
    if (parsed.has_config()) request.set_allocated_config(parsed.release_config());
    if (parsed.has_inline_taps()) request.set_allocated_inline_taps(parsed.release_inline_taps());
    if (parsed.has_filter_switch()) {
      request.set_allocated_filter_switch(parsed.release_filter_switch());
    }
  }
  return request;
}

int64_t Request::Isolate() {
  if (2 * size() <= message_->whole.size()) {
    grpc::Slice copy(size());
    auto* out = reinterpret_cast<std::byte*>(WritableBytes(copy));
    for (const Piece piece : pieces()) out = std::ranges::copy(piece, out).out;
    grpc::ByteBuffer bytes(&copy, 1);
    message_ = std::make_shared<Message>(bytes, Reservation(), arrival());
    bytes_ = message_->whole;
  }
  return message_->whole.size();
}

Clock::time_point Request::arrival() const { return message_->arrival; }

int64_t Request::charged_bytes() const { return message_->memory.bytes(); }

BatchReader::BatchReader(grpc::ByteBuffer& bytes, Reservation memory, Clock::time_point arrival)
    : message_(std::make_shared<Request::Message>(bytes, std::move(memory), arrival)),
      fields_(message_->whole) {}

absl::StatusOr<std::optional<Request>> BatchReader::Next() {
  const auto malformed = [this] {
    return Malformed(message_->whole.size(), *v1::ConvolveManyRequest::descriptor());
  };
  int64_t skipped_bytes = 0;
  while (const std::optional<Field> field = fields_.Next()) {
    if (field->Is(v1::ConvolveManyRequest::kRequestsFieldNumber, WireType::kBytes)) {
      Request request;
      request.message_ = message_;
      request.type_ = RequestType::kBatched;
      if (!request.Scan(field->bytes)) return malformed();
      return request;
    }
    skipped_bytes += field->size;
    if (skipped_bytes > kMaxSkippedBytes) return malformed();
  }
  if (!fields_.is_complete()) return malformed();
  return std::nullopt;
}

}  // namespace faltung::wire
