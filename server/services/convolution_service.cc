#include "server/services/convolution_service.h"

#include <algorithm>
#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"
#include "server/services/proto_conversion.h"

namespace faltung::services {
namespace {

// Output that takes this many slices of heavy work is sent, however little it is.
constexpr int kSlicesPerResponse = 16;
// After a larger chunk, reading ahead gains nothing that would be worth its memory.
constexpr int64_t kMaxReadAheadBytes = int64_t{2} << 20;

// A switch that finds no memory tries again and again. At first it keeps new work out, so that what
// is freed stays free, but it must not close the server for long.
constexpr std::chrono::milliseconds kSwitchInterval(50);
constexpr std::chrono::seconds kSwitchPrecedence(30);
constexpr std::chrono::minutes kMaxSwitchWait(10);
// With no other call to free memory, only background work can.
constexpr std::chrono::seconds kMaxSwitchWaitAlone(2);

// How fast a player reads this stream. One that does not state its rate may be playing speech.
double BytesPlayedPerSecond(const session::Stream& stream) {
  const double stated_hz = stream.config().sample_rate_hz > 0 ? stream.config().sample_rate_hz
                                                              : stream.info().filter.sample_rate_hz;
  const double hz = stated_hz > 0 ? std::clamp(stated_hz, 8000.0, 48000.0) : 16000;
  return hz * static_cast<double>(stream.output_frame_bytes());
}

// No registered filter can have such a name.
std::string NameForLog(const v1::StreamConfig& config) {
  return config.has_inline_filter() ? "(inline)" : config.filter();
}

// The largest that the client's pace and the memory allow. A small one always has room.
SamplesResponse StartResponse(rpc::Call& call, const session::Stream& stream, int64_t limit) {
  const int64_t frames = stream.max_output_frames();
  const int64_t size = SamplesResponse::SizeFor(frames, stream.output_frame_bytes(), limit);
  if (std::optional<Reservation> memory = call.TryReserve(size)) return {size, *std::move(memory)};
  return {SamplesResponse::SizeFor(frames, stream.output_frame_bytes(), rpc::kSmallMessageBytes),
          {}};
}

}  // namespace

Task<> ConvolutionService::Convolve(rpc::Call& call) {
  CO_ASSIGN_OR_RETURN(std::unique_ptr<session::Stream> stream, co_await Open(call));
  Running running = {call, *stream, metrics_.FramesOf(call.tenant()),
                     rpc::ClientPace(BytesPlayedPerSecond(*stream))};
  absl::Status status = co_await Run(running);
  const session::StreamSummary summary = stream->summary();
  call.notes().frames = {summary.input_frame_count, summary.output_frame_count};
  // Freeing takes a while, and the client may count on the memory once it has the status.
  WorkerPool& pool = stream->is_large() ? pools_.background : pools_.switching;
  CO_RETURN_IF_ERROR(co_await call.RunOn(pool, [&] {
    stream.reset();
    return absl::OkStatus();
  }));
  co_return status;
}

Task<std::unique_ptr<session::Stream>> ConvolutionService::Open(rpc::Call& call) {
  ConfigReader reader(context_.registry, &call.tenant());
  std::unique_ptr<session::Stream> stream;
  while (stream == nullptr) {
    std::optional<Reservation> memory;
    const bool has_request = co_await call.Read();
    if (has_request) {
      CO_ASSIGN_OR_RETURN(memory, co_await call.ReserveToParse());
    }
    CO_ASSIGN_OR_RETURN(
        stream, co_await call.RunOn(pools_.opening, TakeConfig(call, reader, std::move(memory))));
  }
  co_return std::move(stream);
}

Task<std::unique_ptr<session::Stream>> ConvolutionService::TakeConfig(
    rpc::Call& call, ConfigReader& reader, std::optional<Reservation> request_memory) {
  if (request_memory) {
    v1::ConvolveRequest request;
    CO_RETURN_IF_ERROR(Parse(call.request(), request));
    if (request.has_config()) call.notes().NoteFilter(NameForLog(request.config()));
    if (request.config().keep_open()) call.KeepOpen();
    CO_RETURN_IF_ERROR(reader.Take(request));
    if (!reader.is_complete()) co_return nullptr;
  }
  request_memory.reset();
  CO_ASSIGN_OR_RETURN(session::StreamConfig config, reader.Finish());
  co_return co_await session::Stream::Open(std::move(config), context_, opened_streams_++);
}

Task<> ConvolutionService::Run(Running& running) {
  rpc::Call& call = running.call;
  session::Stream& stream = running.stream;
  grpc::ByteBuffer info = Serialize(ToProto(stream.info()));
  CO_RETURN_IF_ERROR(co_await call.Write(info));
  RequestReader request;
  while (co_await call.Read()) {
    const auto start = std::chrono::steady_clock::now();
    const auto size = static_cast<int64_t>(call.request().Length());
    CO_ASSIGN_OR_RETURN(Reservation memory, call.ChargeRequest());
    CO_RETURN_IF_ERROR(request.Read(call.request()));
    const bool is_chunk = request.kind() == v1::ConvolveRequest::kSamples;
    std::optional<Reservation> next_memory;
    if (is_chunk) {
      stream.Push(request.samples());
      if (size <= kMaxReadAheadBytes && stream.is_heavy() && !running.pace.is_slow()) {
        next_memory = call.TryReserve(size);
        if (next_memory) call.ReadAhead();
      }
    } else {
      CO_RETURN_IF_ERROR(co_await Switch(running, request.message()));
    }
    CO_RETURN_IF_ERROR(co_await Answer(running));
    request.Release();
    memory.ShrinkTo(0);
    if (is_chunk) metrics_.CountChunk(std::chrono::steady_clock::now() - start);
    // The next request is probably as large. It may be long in coming, so nothing is held for it.
    // A fast client will free it again at once, and need not queue behind those who will not.
    const int64_t max_unqueued_bytes =
        running.pace.is_fast() ? kMaxReadAheadBytes : rpc::kMinWindowBytes;
    if (size > max_unqueued_bytes && !next_memory) {
      CO_RETURN_IF_ERROR((co_await call.ReserveInTurn(size)).status());
    }
  }
  // If the client is gone rather than done, a write or the next heavy slice finds that out.
  CO_RETURN_IF_ERROR(stream.EndInput());
  CO_RETURN_IF_ERROR(co_await Answer(running));
  grpc::ByteBuffer summary = Serialize(ToProto(stream.summary()));
  co_return co_await call.Write(summary);
}

Task<> ConvolutionService::Switch(Running& running, const v1::ConvolveRequest& request) {
  if (!request.has_filter_switch()) co_return OutOfOrder(request);
  rpc::Call& call = running.call;
  const session::FilterSwitch filter_switch = FromProto(request.filter_switch());
  const auto start = std::chrono::steady_clock::now();
  std::chrono::nanoseconds last_shared(0);
  Reservation waiter;
  while (true) {
    const absl::Status status =
        co_await call.RunOn(pools_.switching, running.stream.QueueSwitch(filter_switch));
    if (!RetrySource(status)) co_return status;
    Budget& main = context_.registry.budget();
    Budget& budget = main.HasDeferred(status) ? main : call.tenant().memory();
    const auto waited = std::chrono::steady_clock::now() - start;
    if (budget.has_several_users()) last_shared = waited;
    if (waited > kMaxSwitchWait || waited - last_shared > kMaxSwitchWaitAlone) co_return status;
    call.message_memory().NoteRefusal(status, call.tenant());
    waiter = waited < kSwitchPrecedence ? budget.CountWaiter() : Reservation();
    co_await call.Sleep(kSwitchInterval);
    if (call.is_cancelled()) co_return call.ClientIsGone();
  }
}

Task<> ConvolutionService::Answer(Running& running) {
  rpc::Call& call = running.call;
  session::Stream& stream = running.stream;
  while (stream.has_work()) {
    SamplesResponse samples = StartResponse(call, stream, running.pace.max_response_bytes());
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
        CO_RETURN_IF_ERROR(co_await call.RunOn(pools_.bulk, work));
        ++slices;
      } else {
        call.Flush();
        CO_RETURN_IF_ERROR(work());
      }
    } while (stream.has_work() && !info && !samples.room().empty() && slices < kSlicesPerResponse);

    const session::StreamSummary after = stream.summary();
    monitoring::FrameCounts& frames = running.frames.own();
    frames.in += after.input_frame_count - before.input_frame_count;
    frames.out += after.output_frame_count - before.output_frame_count;
    if (!samples.empty()) {
      grpc::ByteBuffer message = samples.Finish();
      const auto size = static_cast<int64_t>(message.Length());
      const auto start = std::chrono::steady_clock::now();
      CO_RETURN_IF_ERROR(co_await call.Write(message, rpc::SendTime::kWhenWaiting));
      running.pace.Note(size, start, std::chrono::steady_clock::now());
      call.set_client_busy_until(running.pace.busy_until());
    }
    if (info) {
      grpc::ByteBuffer message = Serialize(ToProto(*info));
      CO_RETURN_IF_ERROR(co_await call.Write(message));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace faltung::services
