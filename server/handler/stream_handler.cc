#include "server/handler/stream_handler.h"

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/wire/proto_conversion.h"

namespace faltung::handler {
namespace {

using Kind = wire::Request::Kind;

// A request up to this size may be parsed on the event loop. Any request without taps fits.
constexpr int64_t kMaxQuickRequestBytes = 1024;
// Parsing and hashing an inline filter of this size takes about a millisecond.
constexpr int64_t kLargeConfigBytes = 1 << 20;

// Output that takes this many slices of heavy work is sent, however little it is.
constexpr int kSlicesPerResponse = 50;

// A switch and the fade that follows it take about as long as this many chunks.
constexpr double kChunksPerSwitch = 1.5;

// Gives whether the stream's reservation covers the request, and if so charges for the request.
bool TakeFromReservation(RealTime& real_time, const session::StreamConfig& config,
                         const wire::Request& request, Clock::time_point now) {
  if (request.kind() == Kind::kSwitch) return real_time.Take(kChunksPerSwitch, now);
  const double frames =
      static_cast<double>(request.size()) / static_cast<double>(config.input_frame_bytes());
  return request.kind() == Kind::kSamples &&
         real_time.Take(frames / static_cast<double>(config.chunk_frames_hint), now);
}

// No registered filter can be named "(inline)".
std::string NameForLog(const v1::StreamConfig& config) {
  return config.has_inline_filter() ? "(inline)" : config.filter();
}

}  // namespace

// The estimate may be far too low on a slow machine. But one slow step may only mean that the
// kernel has run another thread meanwhile.
bool StreamHandler::Running::is_heavy() const { return stream.is_heavy() || slow_steps >= 3; }

Task<session::StreamSummary> StreamHandler::Serve(StreamPort& port) {
  port.strand().set_real_time(false);
  CO_ASSIGN_OR_RETURN(StreamPort::Received first, co_await port.Read());
  // A small clip runs from start to end on the loop, in memory that is still warm. Other streams
  // would gain little, and mapping or unmapping their memory can hold up the loop.
  const bool is_clip = first.is_clip;
  CO_ASSIGN_OR_RETURN(Opened opened, co_await Open(port, first));
  std::unique_ptr<session::Stream>& stream = opened.stream;
  const absl::Status status = co_await Run(port, *stream, opened.real_time.get());
  opened.real_time.reset();
  port.strand().set_real_time(false);
  const session::StreamSummary summary = stream->summary();
  port.notes().frames = {summary.input_frame_count, summary.output_frame_count};
  // The stream is freed before the client gets its status, so that the client can reuse the memory.
  if (!is_clip || !stream->is_small()) {
    WorkerPool& pool = resources_.PoolFor(port, stream->is_large());
    CO_RETURN_IF_ERROR(co_await port.strand().RunOn(pool, [&] {
      stream.reset();
      return absl::OkStatus();
    }));
  }
  stream.reset();
  CO_RETURN_IF_ERROR(status);
  co_return summary;
}

Task<StreamHandler::Opened> StreamHandler::Open(StreamPort& port, StreamPort::Received& part) {
  if (part.is_clip && part.request.size() <= kMaxQuickRequestBytes) {
    ConfigReader reader(resources_.context, {.tenant = &port.tenant(), .fetch = Fetch::kCacheOnly});
    auto take = TakeConfig(port, reader,
                           {.request = part.request, .next_chunk_bytes = part.next_chunk_bytes});
    auto at_once = co_await take;
    if (at_once.ok()) {
      if (reader.keeps_open()) port.KeepOpen();
      part = {};
      co_return at_once;
    }
  }
  ConfigReader reader(resources_.context, {.tenant = &port.tenant()});
  for (int64_t bytes = 0;;) {
    bytes += part.request.size();
    WorkerPool& pool = bytes < kLargeConfigBytes ? resources_.ordinary_pool : resources_.large_pool;
    auto take = TakeConfig(port, reader, std::exchange(part, {}));
    CO_ASSIGN_OR_RETURN(Opened opened, co_await port.strand().RunOn(pool, std::move(take)));
    if (reader.keeps_open()) port.KeepOpen();
    if (opened.stream != nullptr) co_return std::move(opened);
    CO_ASSIGN_OR_RETURN(part, co_await port.Read());
  }
}

Task<StreamHandler::Opened> StreamHandler::TakeConfig(StreamPort& port, ConfigReader& reader,
                                                      StreamPort::Received part) {
  if (part.request.kind() != Kind::kEnd) {
    CO_ASSIGN_OR_RETURN(const v1::ConvolveRequest request, part.request.Parse());
    if (request.has_config()) port.notes().NoteFilter(NameForLog(request.config()));
    CO_RETURN_IF_ERROR(reader.Take(request));
    if (!reader.is_complete()) co_return Opened();
  }
  // Opening may take long, so the request is freed first.
  const int64_t chunk_bytes = std::exchange(part, {}).next_chunk_bytes;
  CO_ASSIGN_OR_RETURN(session::StreamConfig config, reader.Finish());
  // Whether the first chunk came in the config's message may differ from one run to the next.
  if (config.chunk_frames_hint == 0 && config.channel_count > 0 && !config.reproducible &&
      !config.real_time) {
    config.chunk_frames_hint = chunk_bytes / config.input_frame_bytes();
  }
  const Fetch fetch = reader.payer().fetch;
  if (config.real_time && fetch == Fetch::kCacheOnly) co_return WouldWait();
  CO_ASSIGN_OR_RETURN(auto stream,
                      co_await session::Stream::Open(std::move(config), resources_.context,
                                                     resources_.opened_count++, fetch));
  if (!stream->config().real_time) co_return Opened{std::move(stream)};
  // A refused stream is freed here and now, so that a crowd of them takes no more memory than one.
  auto real_time =
      resources_.real_time.Reserve(stream->EstimateChunk(), stream->config().chunk_frames_hint,
                                   stream->config().sample_rate_hz, port);
  if (real_time.ok()) co_return Opened{std::move(stream), *std::move(real_time)};
  if (stream->is_large()) resources_.context.Discard(std::move(stream));
  co_return real_time.status();
}

Task<> StreamHandler::Run(StreamPort& port, session::Stream& stream, RealTime* real_time) {
  Strand& strand = port.strand();
  Running running = {port, stream, resources_.metrics.FramesOf(port.tenant()), real_time};
  CO_RETURN_IF_ERROR(co_await port.SendInfo(stream.info()));
  while (true) {
    CO_ASSIGN_OR_RETURN(const StreamPort::Received received, co_await port.Read());
    const wire::Request& request = received.request;
    const bool is_chunk = request.kind() == Kind::kSamples;
    const Clock::time_point start = Clock::now();
    const bool is_covered =
        real_time != nullptr && TakeFromReservation(*real_time, stream.config(), request, start);
    strand.set_real_time(is_covered);
    if (strand.MustYield(start)) co_await strand.Yield();
    if (request.kind() == Kind::kEnd) break;
    const wire::Pieces pieces = request.pieces();
    if (is_chunk) {
      stream.Push(pieces);
      if (running.is_heavy()) port.ReadAhead();
    } else {
      CO_RETURN_IF_ERROR(co_await Switch(running, request));
    }
    CO_RETURN_IF_ERROR(co_await Answer(running));
    if (is_chunk) resources_.CountChunk(request, start, is_covered ? real_time : nullptr);
  }
  CO_RETURN_IF_ERROR(stream.EndInput());
  co_return co_await Answer(running);
}

Task<> StreamHandler::Switch(Running& running, const wire::Request& request) {
  StreamPort& port = running.port;
  Task<v1::ConvolveRequest> parse = Defer<v1::ConvolveRequest>([&] { return request.Parse(); });
  Task<v1::ConvolveRequest> placed =
      request.size() <= kMaxQuickRequestBytes
          ? std::move(parse)
          : port.strand().RunOn(resources_.large_pool, std::move(parse));
  CO_ASSIGN_OR_RETURN(const v1::ConvolveRequest parsed, co_await placed);
  if (!parsed.has_filter_switch()) co_return OutOfOrder(parsed);
  const session::FilterSwitch filter_switch = wire::FromProto(parsed.filter_switch());
  // Head tracking switches before every chunk, and a hand-over would cost more than that chunk.
  const absl::Status at_once =
      co_await running.stream.QueueSwitch(filter_switch, Fetch::kCacheOnly);
  if (at_once.ok()) co_return at_once;
  const auto attempt = [&] {
    return port.strand().RunOn(resources_.PoolFor(port, running.stream.is_large()),
                               running.stream.QueueSwitch(filter_switch, Fetch::kMayWait));
  };
  co_return co_await resources_.RetryForMemory(port, attempt);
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
      const Clock::time_point start = Clock::now();
      ASSIGN_OR_RETURN(session::Progress progress, stream.Work(room.subspan(size)));
      running.slow_steps = Clock::now() - start > Strand::kSlice ? running.slow_steps + 1 : 0;
      size += progress.bytes;
      info = std::move(progress.info);
      return absl::OkStatus();
    };
    int slices = 0;
    do {
      if (running.is_heavy()) {
        CO_RETURN_IF_ERROR(port.CheckWanted());
        CO_RETURN_IF_ERROR(
            co_await port.strand().RunOn(resources_.PoolFor(port, stream.is_large()), work));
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
      if (running.real_time) running.real_time->Restate(stream.EstimateChunk());
      CO_RETURN_IF_ERROR(co_await port.SendInfo(*info));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace faltung::handler
