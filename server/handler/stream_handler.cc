#include "server/handler/stream_handler.h"

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"
#include "server/dsp/kernels/format_kernels.h"
#include "server/wire/proto_conversion.h"

namespace faltung::handler {
namespace {

using Kind = wire::Request::Kind;

// A config up to this size may be parsed on the event loop. Any config without taps fits.
constexpr int64_t kMaxQuickConfigBytes = 1024;

// Output that takes this many slices of heavy work is sent, however little it is.
constexpr int kSlicesPerResponse = 16;

// A switch that finds no memory tries again and again. At first it keeps new work out, so that what
// is freed stays free, but it must not close the server for long.
constexpr std::chrono::milliseconds kSwitchInterval(50);
constexpr std::chrono::seconds kSwitchPrecedence(30);
constexpr std::chrono::minutes kMaxSwitchWait(10);
// If no other call is open, only background work can still free memory, and that ends soon.
constexpr std::chrono::seconds kMaxSwitchWaitAlone(2);

// No registered filter can be named "(inline)".
std::string NameForLog(const v1::StreamConfig& config) {
  return config.has_inline_filter() ? "(inline)" : config.filter();
}

}  // namespace

Task<session::StreamSummary> StreamHandler::Serve(StreamPort& port) {
  CO_ASSIGN_OR_RETURN(StreamPort::Received first, co_await port.Read());
  // A small clip runs from start to end on the loop, in memory that is still warm. Other streams
  // would gain little, and mapping or unmapping their memory can hold up the loop.
  const bool is_clip = first.is_clip;
  CO_ASSIGN_OR_RETURN(std::unique_ptr<session::Stream> stream, co_await Open(port, first));
  Running running = {port, *stream, metrics_.FramesOf(port.tenant())};
  const absl::Status status = co_await Run(running);
  const session::StreamSummary summary = stream->summary();
  port.notes().frames = {summary.input_frame_count, summary.output_frame_count};
  // The stream is freed before the client gets its status, so that the client can reuse the memory.
  if (!is_clip || !stream->is_small()) {
    WorkerPool& pool = stream->is_large() ? pools_.background : pools_.switching;
    CO_RETURN_IF_ERROR(co_await port.strand().RunOn(pool, [&] {
      stream.reset();
      return absl::OkStatus();
    }));
  }
  stream.reset();
  CO_RETURN_IF_ERROR(status);
  co_return summary;
}

Task<std::unique_ptr<session::Stream>> StreamHandler::Open(StreamPort& port,
                                                           StreamPort::Received& part) {
  if (part.is_clip && part.request.size() <= kMaxQuickConfigBytes) {
    ConfigReader reader(context_, {.tenant = &port.tenant(), .fetch = Fetch::kCacheOnly});
    auto take = TakeConfig(port, reader,
                           {.request = part.request, .next_chunk_bytes = part.next_chunk_bytes});
    auto at_once = co_await take;
    if (at_once.ok()) {
      if (reader.keeps_open()) port.KeepOpen();
      part = {};
      co_return at_once;
    }
  }
  ConfigReader reader(context_, {.tenant = &port.tenant()});
  while (true) {
    auto take = TakeConfig(port, reader, std::exchange(part, {}));
    CO_ASSIGN_OR_RETURN(auto stream, co_await port.strand().RunOn(pools_.opening, std::move(take)));
    if (reader.keeps_open()) port.KeepOpen();
    if (stream != nullptr) co_return std::move(stream);
    CO_ASSIGN_OR_RETURN(part, co_await port.Read());
  }
}

Task<std::unique_ptr<session::Stream>> StreamHandler::TakeConfig(StreamPort& port,
                                                                 ConfigReader& reader,
                                                                 StreamPort::Received part) {
  if (part.request.kind() != Kind::kEnd) {
    CO_ASSIGN_OR_RETURN(const v1::ConvolveRequest request, part.request.Parse());
    if (request.has_config()) port.notes().NoteFilter(NameForLog(request.config()));
    CO_RETURN_IF_ERROR(reader.Take(request));
    if (!reader.is_complete()) co_return nullptr;
  }
  // Opening may take long, so the request is freed first.
  const int64_t chunk_bytes = std::exchange(part, {}).next_chunk_bytes;
  CO_ASSIGN_OR_RETURN(session::StreamConfig config, reader.Finish());
  // Whether the first chunk came in the config's message may differ from one run to the next.
  if (config.chunk_frames_hint == 0 && config.channel_count > 0 && !config.reproducible) {
    config.chunk_frames_hint =
        chunk_bytes / config.channel_count / dsp::BytesPerSample(config.input_format);
  }
  co_return co_await session::Stream::Open(std::move(config), context_, opened_streams_++,
                                           reader.payer().fetch);
}

Task<> StreamHandler::Run(Running& running) {
  StreamPort& port = running.port;
  session::Stream& stream = running.stream;
  CO_RETURN_IF_ERROR(co_await port.SendInfo(stream.info()));
  while (true) {
    CO_ASSIGN_OR_RETURN(const StreamPort::Received received, co_await port.Read());
    const wire::Request& request = received.request;
    if (request.kind() == Kind::kEnd) break;
    const wire::Pieces pieces = request.pieces();
    const bool is_chunk = request.kind() == Kind::kSamples;
    const auto start = std::chrono::steady_clock::now();
    if (is_chunk) {
      stream.Push(pieces);
      if (stream.is_heavy()) port.ReadAhead();
    } else {
      CO_RETURN_IF_ERROR(co_await Switch(running, request));
    }
    CO_RETURN_IF_ERROR(co_await Answer(running));
    if (is_chunk) metrics_.CountChunk(std::chrono::steady_clock::now() - start);
  }
  CO_RETURN_IF_ERROR(stream.EndInput());
  co_return co_await Answer(running);
}

Task<> StreamHandler::Switch(Running& running, const wire::Request& request) {
  CO_ASSIGN_OR_RETURN(const v1::ConvolveRequest parsed, request.Parse());
  if (!parsed.has_filter_switch()) co_return OutOfOrder(parsed);
  StreamPort& port = running.port;
  const session::FilterSwitch filter_switch = wire::FromProto(parsed.filter_switch());
  // Head tracking switches before every chunk, and a hand-over would cost more than that chunk.
  const absl::Status at_once =
      co_await running.stream.QueueSwitch(filter_switch, Fetch::kCacheOnly);
  if (at_once.ok()) co_return at_once;
  const auto start = std::chrono::steady_clock::now();
  std::chrono::nanoseconds last_shared(0);
  Reservation waiter;
  while (true) {
    const absl::Status status = co_await port.strand().RunOn(
        pools_.switching, running.stream.QueueSwitch(filter_switch, Fetch::kMayWait));
    if (!RetrySource(status)) co_return status;
    Budget& main = context_.cache.memory();
    Budget& budget = main.HasDeferred(status) ? main : port.tenant().memory();
    const auto waited = std::chrono::steady_clock::now() - start;
    if (budget.has_several_users()) last_shared = waited;
    if (waited > kMaxSwitchWait || waited - last_shared > kMaxSwitchWaitAlone) co_return status;
    on_refusal_(status, port.tenant());
    waiter = waited < kSwitchPrecedence ? budget.CountWaiter() : Reservation();
    co_await port.strand().Sleep(kSwitchInterval);
    CO_RETURN_IF_ERROR(port.CheckWanted());
  }
}

Task<> StreamHandler::Answer(Running& running) {
  StreamPort& port = running.port;
  session::Stream& stream = running.stream;
  while (stream.has_work()) {
    const std::span<std::byte> room =
        port.StartSamples(stream.max_output_frames(), stream.output_frame_bytes());
    int64_t size = 0;
    const session::StreamSummary before = stream.summary();
    std::optional<session::StreamInfo> info;
    const auto work = [&] {
      ASSIGN_OR_RETURN(session::Progress progress, stream.Work(room.subspan(size)));
      size += progress.bytes;
      info = std::move(progress.info);
      return absl::OkStatus();
    };
    int slices = 0;
    do {
      if (stream.is_heavy()) {
        CO_RETURN_IF_ERROR(port.CheckWanted());
        CO_RETURN_IF_ERROR(co_await port.strand().RunOn(pools_.bulk, work));
        ++slices;
      } else {
        port.strand().Flush();
        CO_RETURN_IF_ERROR(work());
      }
    } while (stream.has_work() && !info && size < std::ssize(room) && slices < kSlicesPerResponse);

    const session::StreamSummary after = stream.summary();
    monitoring::FrameCounts& frames = running.frames.own();
    frames.in += after.input_frame_count - before.input_frame_count;
    frames.out += after.output_frame_count - before.output_frame_count;
    CO_RETURN_IF_ERROR(co_await port.SendSamples(size));
    if (info) {
      CO_RETURN_IF_ERROR(co_await port.SendInfo(*info));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace faltung::handler
