#include "server/services/convolution_service.h"

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/services/config_reader.h"
#include "server/services/proto_conversion.h"

namespace faltung::services {
namespace {

// Output that takes this many slices of heavy work is sent, however little it is.
constexpr int kSlicesPerResponse = 16;
// After a larger chunk, reading ahead gains nothing that would be worth its memory.
constexpr size_t kMaxReadAheadBytes = size_t{2} << 20;

// No registered filter can have such a name.
std::string NameForLog(const v1::StreamConfig& config) {
  return config.has_inline_filter() ? "(inline)" : config.filter();
}

}  // namespace

rpc::Task ConvolutionService::Convolve(rpc::Call& call) {
  std::unique_ptr<session::Stream> stream;
  CO_RETURN_IF_ERROR(co_await Open(call, stream));
  absl::Status status = co_await Run(call, *stream);
  const session::StreamSummary summary = stream->summary();
  call.notes().frames = {summary.input_frame_count, summary.output_frame_count};
  // Freeing takes a while, and the client may count on the memory once it has the status.
  CO_RETURN_IF_ERROR(co_await call.RunOn(switching_, [&] {
    stream.reset();
    return absl::OkStatus();
  }));
  co_return status;
}

rpc::Task ConvolutionService::Open(rpc::Call& call, std::unique_ptr<session::Stream>& stream) {
  ConfigReader reader(context_.registry);
  while (stream == nullptr) {
    const bool has_request = co_await call.Read();
    if (has_request) CO_RETURN_IF_ERROR(call.ReserveForRequest(rpc::kParsedCopies));
    CO_RETURN_IF_ERROR(co_await call.RunOn(opening_, [&] {
      if (has_request) {
        v1::ConvolveRequest request;
        RETURN_IF_ERROR(Parse(call.request(), request));
        if (request.has_config()) call.notes().NoteFilter(NameForLog(request.config()));
        RETURN_IF_ERROR(reader.Take(request));
        if (!reader.is_complete()) return absl::OkStatus();
      }
      ASSIGN_OR_RETURN(session::StreamConfig config, reader.Finish());
      ASSIGN_OR_RETURN(stream,
                       session::Stream::Open(std::move(config), context_, opened_streams_++));
      return absl::OkStatus();
    }));
    call.ReleaseRequest();
  }
  co_return absl::OkStatus();
}

rpc::Task ConvolutionService::Run(rpc::Call& call, session::Stream& stream) {
  grpc::ByteBuffer info = Serialize(ToProto(stream.info()));
  CO_RETURN_IF_ERROR(co_await call.Write(info));
  RequestReader request;
  while (co_await call.Read()) {
    const auto start = std::chrono::steady_clock::now();
    const bool may_read_ahead = call.request().Length() <= kMaxReadAheadBytes;
    CO_RETURN_IF_ERROR(call.ReserveForRequest(may_read_ahead ? 2 : 1));
    CO_RETURN_IF_ERROR(request.Read(call.request()));
    const bool is_chunk = request.kind() == v1::ConvolveRequest::kSamples;
    if (is_chunk) {
      stream.Push(request.samples());
      if (may_read_ahead && stream.is_heavy()) call.ReadAhead();
    } else {
      CO_RETURN_IF_ERROR(co_await Switch(call, request.message(), stream));
    }
    CO_RETURN_IF_ERROR(co_await Answer(call, stream));
    request.Release();
    // Memory for chunks of the usual sizes stays, so that newcomers cannot take it from a stream.
    if (!may_read_ahead) call.ReleaseRequest();
    if (is_chunk) metrics_.CountChunk(std::chrono::steady_clock::now() - start);
  }
  // If the client is gone rather than done, a write or the next heavy slice finds that out.
  CO_RETURN_IF_ERROR(stream.EndInput());
  CO_RETURN_IF_ERROR(co_await Answer(call, stream));
  grpc::ByteBuffer summary = Serialize(ToProto(stream.summary()));
  co_return co_await call.Write(summary);
}

rpc::Task ConvolutionService::Switch(rpc::Call& call, const v1::ConvolveRequest& request,
                                     session::Stream& stream) {
  if (!request.has_filter_switch()) co_return OutOfOrder(request);
  co_return co_await call.RunOn(
      switching_, [&] { return stream.QueueSwitch(FromProto(request.filter_switch())); });
}

rpc::Task ConvolutionService::Answer(rpc::Call& call, session::Stream& stream) {
  while (stream.has_work()) {
    SamplesResponse samples(stream.max_output_frames(), stream.output_frame_bytes(),
                            call.message_budget());
    const session::StreamSummary before = stream.summary();
    std::optional<session::StreamInfo> info;
    const auto work = [&] {
      ASSIGN_OR_RETURN(session::Progress progress, stream.Work(samples.room()));
      samples.Fill(progress.bytes);
      info = std::move(progress.info);
      return absl::OkStatus();
    };
    int slices = 0;
    do {
      if (stream.is_heavy()) {
        if (call.is_cancelled()) co_return call.ClientIsGone();
        CO_RETURN_IF_ERROR(co_await call.RunOn(bulk_, work));
        ++slices;
      } else {
        call.Flush();
        CO_RETURN_IF_ERROR(work());
      }
    } while (stream.has_work() && !info && !samples.room().empty() && slices < kSlicesPerResponse);

    const session::StreamSummary after = stream.summary();
    metrics_.CountFrames(after.input_frame_count - before.input_frame_count,
                         after.output_frame_count - before.output_frame_count);
    if (!samples.empty()) {
      grpc::ByteBuffer message = samples.Finish();
      CO_RETURN_IF_ERROR(co_await call.Write(message, rpc::SendTime::kWhenWaiting));
    }
    if (info) {
      grpc::ByteBuffer message = Serialize(ToProto(*info));
      CO_RETURN_IF_ERROR(co_await call.Write(message));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace faltung::services
