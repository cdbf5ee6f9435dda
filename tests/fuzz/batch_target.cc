// The server's own reader of a ConvolveManyRequest, against protobuf's. The first byte of an input
// is the size of the slices in which the rest arrives.

#include <google/protobuf/text_format.h>
#include <grpcpp/support/byte_buffer.h>

#include "server/base/errors.h"
#include "server/wire/request.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

using Kind = wire::Request::Kind;

absl::StatusOr<v1::StreamRequest> Rebuild(const wire::Request& read) {
  v1::StreamRequest request;
  request.set_stream_id(read.stream_id());
  if (read.kind() == Kind::kEnd) request.mutable_end();
  if (read.kind() == Kind::kCancel) request.mutable_cancel();
  if (read.kind() == Kind::kSamples) {
    std::string& samples = *request.mutable_samples();
    for (const auto piece : read.pieces()) {
      samples.append(reinterpret_cast<const char*>(piece.data()), piece.size());
    }
  }
  ASSIGN_OR_RETURN(const v1::ConvolveRequest parsed, read.Parse());
  if (parsed.has_config()) *request.mutable_config() = parsed.config();
  if (parsed.has_filter_switch()) *request.mutable_filter_switch() = parsed.filter_switch();
  if (parsed.has_inline_taps()) *request.mutable_inline_taps() = parsed.inline_taps();
  Require(std::max(0, request.request_case() - 1) == static_cast<int>(read.kind()),
          "a request is of the kind that it seemed");
  return request;
}

absl::StatusOr<v1::ConvolveManyRequest> Read(std::string_view bytes, size_t slice_size) {
  std::vector<grpc::Slice> slices;
  for (size_t at = 0; at < bytes.size(); at += slice_size) {
    slices.emplace_back(&bytes[at], std::min(slice_size, bytes.size() - at));
  }
  grpc::ByteBuffer buffer(slices.data(), slices.size());
  wire::BatchReader reader(buffer, {});
  v1::ConvolveManyRequest message;
  while (true) {
    ASSIGN_OR_RETURN(std::optional<wire::Request> next, reader.Next());
    if (!next) return message;
    if (message.requests_size() % 2 == 1) {
      Require(next->Isolate() <= 2 * next->size(), "a request that waits keeps little else");
    }
    ASSIGN_OR_RETURN(*message.add_requests(), Rebuild(*next));
  }
}

std::string Known(v1::ConvolveManyRequest message) {
  message.DiscardUnknownFields();
  return message.SerializeAsString();
}

}  // namespace

std::vector<std::string> Seeds() {
  std::vector<std::string> seeds;
  for (const char* text :
       {"requests { stream_id: 1 config { filter: 'a' framing { window_size: 8 } } } "
        "requests { stream_id: 1 samples: '0123456789abcdef' } requests { stream_id: 1 end {} }",
        "requests { stream_id: 18446744073709551615 filter_switch { filter: 'b' } } "
        "requests { samples: '' } requests {} requests { stream_id: 300 cancel {} } "
        "requests { inline_taps { taps: [1, 2, 3] } }"}) {
    v1::ConvolveManyRequest message;
    Require(google::protobuf::TextFormat::ParseFromString(text, &message), "a seed parses");
    for (const char slice_size : {'\0', '\6', '\144'})
      seeds.push_back(slice_size + message.SerializeAsString());
  }
  return seeds;
}

bool Try(const std::string& input) {
  if (input.empty()) return false;
  const std::string bytes = input.substr(1);
  const absl::StatusOr<v1::ConvolveManyRequest> ours =
      Read(bytes, 1 + static_cast<uint8_t>(input[0]));
  v1::ConvolveManyRequest theirs;
  if (!theirs.ParseFromString(bytes)) {
    // Protobuf is stricter about numbers that are written with too many bytes.
    Require(ours.ok() || absl::IsInvalidArgument(ours.status()), "bad bytes are INVALID_ARGUMENT");
    return false;
  }
  Require(ours.ok(), "whatever protobuf reads is read");
  Require(Known(*ours) == Known(theirs), "both read the same");
  return true;
}

}  // namespace faltung::fuzz
