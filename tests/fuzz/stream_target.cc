// A stream's messages as they come off the wire, through the server's own parsing and stages. An
// input is a series of messages, each after a byte with its length and one with where it is cut.

#include <absl/strings/ascii.h>
#include <google/protobuf/text_format.h>

#include <array>

#include "server/handler/config_reader.h"
#include "server/wire/fields.h"
#include "server/wire/messages.h"
#include "server/wire/proto_conversion.h"
#include "server/wire/request.h"
#include "tests/fuzz/target.h"
#include "tests/support/stream_harness.h"

namespace faltung::fuzz {
namespace {

// The limits are low, so that whatever passes them is quick.
struct Server {
  Server() {
    testing::Random random(1);
    harness.Add({.name = "a"}, {0.5});
    harness.Add({.name = "b", .channel_count = 2, .sample_rate_hz = 8000}, random.Noise(600));
    harness.Add({.name = "c", .channel_count = 4, .input_count = 2}, random.Noise(40));
    harness.Add({.name = "d"}, random.Noise(9000));
  }

  testing::StreamHarness harness{{.limits = {.max_taps = 20'000, .max_channels = 6},
                                  .cache_bytes = 0,
                                  .max_memory_bytes = 8 << 20}};
  session::Context context = {harness.cache(),
                              harness.context().filter_limits,
                              {.max_fft_per_hop = 16, .max_fft_size = 1 << 14},
                              harness.context().resolve,
                              harness.context().run_in_background};
};

void CheckUnknownBytes(std::string_view bytes) {
  const std::array pieces = {std::as_bytes(std::span(bytes))};
  const auto counted =
      wire::TakeCensus(wire::ByteRange(pieces), *v1::ConvolveRequest::descriptor());
  v1::ConvolveRequest request;
  if (!request.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return;
  Require(counted.has_value(), "whatever protobuf reads is well-formed");
  const int64_t count = counted.value_or(wire::Census()).unknown_bytes;
  const size_t parsed_size = request.ByteSizeLong();
  request.DiscardUnknownFields();
  // The length of a nested message may need a byte less too.
  Require(count + (count > 0 ? 2 : 0) >= static_cast<int64_t>(parsed_size - request.ByteSizeLong()),
          "all unknown fields are counted");
}

grpc::ByteBuffer TakeMessage(std::string_view& input) {
  const std::string_view message = input.substr(2, static_cast<uint8_t>(input[0]));
  const size_t cut = std::min<size_t>(static_cast<uint8_t>(input[1]), message.size());
  input.remove_prefix(2 + message.size());
  CheckUnknownBytes(message);
  const std::array slices = {grpc::Slice(message.data(), cut),
                             grpc::Slice(message.data() + cut, message.size() - cut)};
  return {slices.data(), slices.size()};
}

absl::Status Answer(session::Stream& stream, int64_t& bytes) {
  std::array<std::byte, 4096> room;
  while (stream.has_work()) {
    ASSIGN_OR_RETURN(const session::Progress progress, stream.Work(room));
    bytes += progress.bytes;
  }
  return absl::OkStatus();
}

absl::Status Run(std::string_view input, Server& server) {
  std::unique_ptr<session::Stream> stream;
  handler::ConfigReader reader(server.harness.context());
  session::StreamConfig config;
  int64_t bytes_in = 0;
  int64_t bytes_out = 0;
  for (; input.size() >= 2; server.harness.RunBackgroundJobs()) {
    grpc::ByteBuffer message = TakeMessage(input);
    ASSIGN_OR_RETURN(const wire::Request request, wire::Request::Read(message, {}));
    ASSIGN_OR_RETURN(const v1::ConvolveRequest parsed, request.Parse());
    const wire::Pieces pieces = request.pieces();
    if (stream == nullptr) {
      RETURN_IF_ERROR(reader.Take(parsed));
      if (!reader.is_complete()) continue;
      ASSIGN_OR_RETURN(config, reader.Finish());
      ASSIGN_OR_RETURN(stream, RunBlocking(session::Stream::Open(config, server.context)));
      Require(!config.real_time || stream->EstimateChunk().nanoseconds > 0, "a chunk has a cost");
    } else if (request.kind() == wire::Request::Kind::kSamples) {
      for (const auto piece : pieces) bytes_in += std::ssize(piece);
      stream->Push(pieces);
    } else {
      RETURN_IF_ERROR(RunBlocking(
          stream->QueueSwitch(wire::FromProto(parsed.filter_switch()), Fetch::kMayWait)));
    }
    RETURN_IF_ERROR(Answer(*stream, bytes_out));
  }
  if (stream == nullptr) return absl::InvalidArgumentError("no config");
  RETURN_IF_ERROR(stream->EndInput());
  RETURN_IF_ERROR(Answer(*stream, bytes_out));

  const session::StreamSummary summary = stream->summary();
  Require(
      summary.input_frame_count * config.channel_count * dsp::BytesPerSample(config.input_format) ==
          bytes_in,
      "OK means that all input was filtered");
  Require(summary.output_frame_count * stream->output_frame_bytes() == bytes_out,
          "the summary counts what was sent");
  if (config.mode == session::OutputMode::kCausal || config.mode == session::OutputMode::kSame) {
    const int64_t frames =
        dsp::CeilDiv(summary.input_frame_count * config.up_factor, config.down_factor);
    Require(summary.output_frame_count == std::max<int64_t>(0, frames - config.skip_frame_count),
            "n frames give n times the change of rate, less the skipped ones");
  }
  return absl::OkStatus();
}

std::string Script(std::initializer_list<std::string> requests) {
  std::string input;
  for (const std::string& text : requests) {
    v1::ConvolveRequest request;
    Require(google::protobuf::TextFormat::ParseFromString(text, &request), "a seed parses");
    const std::string bytes = request.SerializeAsString();
    input += {static_cast<char>(bytes.size()), 5};
    input += bytes;
  }
  return input;
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string chunk = "samples: '" + std::string(48, '>') + "'";
  const std::string to_d = "filter_switch { filter: 'd' fade_frame_count: 9 }";
  const std::string to_a = "filter_switch { filter: 'a' }";
  return {Script({"config { filter: 'a' mode: 2 history_frame_count: 9000 chunk_frames_hint: 12 }",
                  chunk, to_d, to_a, chunk}),
          Script({"config { filter: 'b' sample_rate_hz: 9000 resample_filter: true dry_gain: 1 "
                  "wet_gain: 2 real_time: true chunk_frames_hint: 6 }",
                  chunk, chunk}),
          Script({"config { filter: 'c' channel_count: 2 input_format: 4 output_format: 2 mode: 3 "
                  "skip_frame_count: 3 }",
                  chunk}),
          Script({"config { inline_filter { taps: [1, 2, 3] tap_count: 3 channel_count: 2 } "
                  "alignment: 2 mode: 2 dry_gain: 1 }",
                  "inline_taps { taps: [-4, 0, 1] }", chunk, "filter_switch { filter: 'b' }"}),
          Script({"config { inline_filter { taps: [1, 2] sample_rate_hz: 8000 } sample_rate_hz: "
                  "9000 resample_filter: true alignment: 1 delay_frame_count: 70 mode: 3 }",
                  chunk}),
          Script({"config { filter: 'c' channel_count: 2 up_factor: 16 down_factor: 7 }", chunk,
                  chunk}),
          Script({"config { filter: 'd' up_factor: 3 down_factor: 2 mode: 3 }", chunk, chunk}),
          Script({"config { filter: 'd' input_format: 3 output_format: 5 mode: 4 }", chunk,
                  "samples: ''"}),
          Script({"config { filter: 'c' channel_count: 2 framing { window_size: 12 hop_size: 4 "
                  "window: 4 fft_size: 23 } }",
                  chunk, to_a, chunk})};
}

bool Try(const std::string& input) {
  static Server server;
  const int64_t reserved = server.harness.memory().used();
  const absl::Status status = Run(input, server);
  server.harness.RunBackgroundJobs();
  Require(status.ok() || absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
              absl::IsFailedPrecondition(status) || absl::IsResourceExhausted(status),
          "an error has one of the proto's codes");
  Require(status.message().size() < 2000 &&
              std::all_of(status.message().begin(), status.message().end(), absl::ascii_isprint),
          "an error is short and printable");
  Require(server.harness.memory().used() == reserved, "a stream frees all that it held");
  return status.ok();
}

}  // namespace faltung::fuzz
