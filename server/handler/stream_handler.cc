#include "server/handler/stream_handler.h"

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"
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
    WorkerPool& pool = stream->is_large() ? pools_.large : pools_.ordinary;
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
  for (int64_t bytes = 0;;) {
    bytes += part.request.size();
    WorkerPool& pool = bytes < kLargeConfigBytes ? pools_.ordinary : pools_.large;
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
  CO_ASSIGN_OR_RETURN(auto stream, co_await session::Stream::Open(std::move(config), context_,
                                                                  opened_streams_++, fetch));
  if (!stream->config().real_time) co_return Opened{std::move(stream)};
  // A refused stream is freed here and now, so that a crowd of them takes no more memory than one.
  auto real_time = real_time_.Reserve(*stream, port.tenant(), *port.strand().MakeClaim().account);
  if (real_time.ok()) co_return Opened{std::move(stream), *std::move(real_time)};
  if (stream->is_large()) context_.Discard(std::move(stream));
  co_return real_time.status();
}

Task<> StreamHandler::Run(StreamPort& port, session::Stream& stream, RealTime* real_time) {
  Strand& strand = port.strand();
  Running running = {port, stream, metrics_.FramesOf(port.tenant()), real_time};
  CO_RETURN_IF_ERROR(co_await port.SendInfo(stream.info()));
  while (true) {
    CO_ASSIGN_OR_RETURN(const StreamPort::Received received, co_await port.Read());
    const wire::Request& request = received.request;
    const bool is_chunk = request.kind() == Kind::kSamples;
    const Clock::time_point start = Clock::now();
    const bool is_covered = real_time != nullptr && real_time->Take(request, start);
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
    if (!is_chunk) continue;
    const Clock::time_point end = Clock::now();
    metrics_.CountChunk(end - start);
    if (is_covered && end - request.arrival() > real_time->chunk_duration()) {
      metrics_.CountLateChunk();
    }
  }
  CO_RETURN_IF_ERROR(stream.EndInput());
  co_return co_await Answer(running);
}

Task<> StreamHandler::Switch(Running& running, const wire::Request& request) {
  StreamPort& port = running.port;
  Task<v1::ConvolveRequest> parse = Defer<v1::ConvolveRequest>([&] { return request.Parse(); });
  Task<v1::ConvolveRequest> placed = request.size() <= kMaxQuickRequestBytes
                                         ? std::move(parse)
                                         : port.strand().RunOn(pools_.large, std::move(parse));
  CO_ASSIGN_OR_RETURN(const v1::ConvolveRequest parsed, co_await placed);
  if (!parsed.has_filter_switch()) co_return OutOfOrder(parsed);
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
        PoolFor(running), running.stream.QueueSwitch(filter_switch, Fetch::kMayWait));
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
        CO_RETURN_IF_ERROR(co_await port.strand().RunOn(PoolFor(running), work));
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
      if (running.real_time) running.real_time->NoteNewFilter();
      CO_RETURN_IF_ERROR(co_await port.SendInfo(*info));
    }
  }
  co_return absl::OkStatus();
}

WorkerPool& StreamHandler::PoolFor(const Running& running) const {
  if (running.port.strand().MakeClaim().deadline) return pools_.real_time;
  return running.stream.is_large() ? pools_.large : pools_.ordinary;
}

}  // namespace faltung::handler
