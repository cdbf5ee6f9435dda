#include "server/services/batch_wire.h"

#include <google/protobuf/wire_format_lite.h>

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/services/wire.h"

namespace faltung::services {
namespace {

using google::protobuf::internal::WireFormatLite;
using v1::StreamRequest;

constexpr uint32_t kRequestsTag = TagOfBytes(v1::ConvolveManyRequest::kRequestsFieldNumber);
constexpr uint32_t kStreamIdTag = TagOfVarint(StreamRequest::kStreamIdFieldNumber);

// The members of the oneof have consecutive numbers, which are the values of its enum too.
bool IsKind(uint32_t tag) {
  const auto number = static_cast<int>(tag >> 3);
  return tag == TagOfBytes(number) && number >= StreamRequest::kConfig &&
         number <= StreamRequest::kCancel;
}

}  // namespace

BatchedRequest::Message::Message(grpc::ByteBuffer& source, Reservation reservation)
    : memory(std::move(reservation)) {
  bytes.Swap(&source);
  if (!bytes.Dump(&slices).ok()) return;
  for (const grpc::Slice& slice : slices) {
    ends.push_back((ends.empty() ? 0 : ends.back()) + static_cast<int64_t>(slice.size()));
  }
}

template <typename Visit>
void BatchedRequest::Message::ForEachSlice(Range range, Visit visit) const {
  size_t i = std::upper_bound(ends.begin(), ends.end(), range.begin) - ends.begin();
  for (int64_t at = range.begin, end = at + range.size; at < end; at = ends[i++]) {
    const int64_t start = i == 0 ? 0 : ends[i - 1];
    visit(slices[i], at - start, std::min(end, ends[i]) - start);
  }
}

void BatchedRequest::FindSamples(std::vector<std::span<const std::byte>>& pieces) const {
  pieces.clear();
  message_->ForEachSlice(samples_, [&](const grpc::Slice& slice, int64_t begin, int64_t end) {
    pieces.push_back(std::as_bytes(std::span(slice.begin() + begin, slice.begin() + end)));
  });
}

absl::Status BatchedRequest::Parse(v1::ConvolveRequest& request) const {
  std::vector<grpc::Slice> parts;
  message_->ForEachSlice(whole_, [&](const grpc::Slice& slice, int64_t begin, int64_t end) {
    parts.push_back(slice.sub(begin, end));
  });
  grpc::ByteBuffer bytes(parts.data(), parts.size());
  StreamRequest parsed;
  RETURN_IF_ERROR(services::Parse(bytes, parsed));
  request.Clear();
  if (parsed.has_config()) request.set_allocated_config(parsed.release_config());
  if (parsed.has_inline_taps()) request.set_allocated_inline_taps(parsed.release_inline_taps());
  if (parsed.has_filter_switch()) {
    request.set_allocated_filter_switch(parsed.release_filter_switch());
  }
  return absl::OkStatus();
}

int64_t BatchedRequest::Isolate() {
  const auto message_size = static_cast<int64_t>(message_->bytes.Length());
  if (2 * whole_.size > message_size) return message_size;
  grpc::Slice copy(whole_.size);
  auto* out = const_cast<uint8_t*>(copy.begin());
  message_->ForEachSlice(whole_, [&](const grpc::Slice& slice, int64_t begin, int64_t end) {
    out = std::copy(slice.begin() + begin, slice.begin() + end, out);
  });
  grpc::ByteBuffer bytes(&copy, 1);
  message_ = std::make_shared<Message>(bytes, Reservation());
  samples_.begin -= std::exchange(whole_.begin, 0);
  return whole_.size;
}

BatchReader::BatchReader(grpc::ByteBuffer& bytes, Reservation memory)
    : message_(std::make_shared<BatchedRequest::Message>(bytes, std::move(memory))),
      size_(static_cast<int64_t>(message_->bytes.Length())),
      reader_(&message_->bytes),
      in_(&reader_) {}

absl::StatusOr<std::optional<BatchedRequest>> BatchReader::Next() {
  BatchedRequest request;
  request.message_ = message_;
  spare_bytes_ = rpc::kSmallMessageBytes;
  while (in_.CurrentPosition() < size_) {
    const uint32_t tag = in_.ReadTag();
    if (!(tag == kRequestsTag ? ReadRequest(request) : Skip(tag))) {
      return Invalid(
          "a message of {} bytes does not parse as faltung.v1.ConvolveManyRequest, or has more "
          "than {} in a row in fields that this does not have",
          size_, rpc::kSmallMessageBytes);
    }
    if (tag == kRequestsTag) return request;
  }
  return std::nullopt;
}

bool BatchReader::Skip(uint32_t tag) {
  if (--spare_bytes_ <= 0) return false;
  const int start = in_.CurrentPosition();
  const auto outer = in_.PushLimit(spare_bytes_);
  const bool is_skipped = WireFormatLite::SkipField(&in_, tag);
  in_.PopLimit(outer);
  spare_bytes_ -= in_.CurrentPosition() - start;
  return is_skipped;
}

bool BatchReader::ReadRequest(BatchedRequest& request) {
  int size = 0;
  if (!in_.ReadVarintSizeAsInt(&size) || size > size_ - in_.CurrentPosition()) return false;
  request.whole_ = {in_.CurrentPosition(), size};
  const auto outer = in_.PushLimit(size);
  while (in_.BytesUntilLimit() > 0) {
    if (--spare_bytes_ <= 0 || !ReadField(in_.ReadTag(), request)) return false;
  }
  in_.PopLimit(outer);
  return true;
}

bool BatchReader::ReadField(uint32_t tag, BatchedRequest& request) {
  if (tag == kStreamIdTag) return in_.ReadVarint64(&request.stream_id_);
  if (!IsKind(tag)) return Skip(tag);
  int size = 0;
  if (!in_.ReadVarintSizeAsInt(&size)) return false;
  request.kind_ = static_cast<BatchedRequest::Kind>(tag >> 3);
  request.samples_ = {in_.CurrentPosition(), size};
  return in_.Skip(size);
}

}  // namespace faltung::services
