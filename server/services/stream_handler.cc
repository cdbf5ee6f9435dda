#include "server/services/stream_handler.h"

#include <algorithm>
#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"
#include "server/dsp/kernels/format_kernels.h"
#include "server/services/proto_conversion.h"

namespace faltung::services {
namespace {

// Room for any config that names a filter.
constexpr int64_t kMaxQuickConfigBytes = 1024;

// Output that takes this many slices of heavy work is sent, however little it is.
constexpr int kSlicesPerResponse = 16;

// A switch that finds no memory tries again and again. At first it keeps new work out, so that what
// is freed stays free, but it must not close the server for long.
constexpr std::chrono::milliseconds kSwitchInterval(50);
constexpr std::chrono::seconds kSwitchPrecedence(30);
constexpr std::chrono::minutes kMaxSwitchWait(10);
// With no other call to free memory, only background work can.
constexpr std::chrono::seconds kMaxSwitchWaitAlone(2);

// How fast a player reads this stream. One that does not state its rate may be playing speech.
double BytesPlayedPerSecond(const session::Stream& stream) {
  const session::StreamConfig& config = stream.config();
  const double stated_hz = config.sample_rate_hz > 0 ? config.sample_rate_hz * config.up_factor
                                                     : stream.info().filter.sample_rate_hz;
  const double hz =
      stated_hz > 0 ? std::clamp(stated_hz / config.down_factor, 8000.0, 48000.0) : 16000;
  return hz * static_cast<double>(stream.output_frame_bytes());
}

// No registered filter can have such a name.
std::string NameForLog(const v1::StreamConfig& config) {
  return config.has_inline_filter() ? "(inline)" : config.filter();
}

// The largest that the client's pace and the memory allow. A small one always has room.
SamplesResponse StartResponse(StreamPort& port, const session::Stream& stream) {
  const int64_t frames = stream.max_output_frames();
  const int64_t size =
      SamplesResponse::SizeFor(frames, stream.output_frame_bytes(), port.max_response_bytes());
  if (std::optional<Reservation> memory = port.call().TryReserve(size))
    return {size, *std::move(memory)};
  return {SamplesResponse::SizeFor(frames, stream.output_frame_bytes(), rpc::kSmallMessageBytes),
          {}};
}

}  // namespace

Task<session::StreamSummary> StreamHandler::Serve(StreamPort& port) {
  // A small clip runs from start to end on the loop, in memory that is still warm. Other streams
  // would gain little, and mapping or unmapping their memory can hold up the loop.
  const bool is_clip = port.has_whole_input();
  CO_ASSIGN_OR_RETURN(std::unique_ptr<session::Stream> stream, co_await Open(port, is_clip));
  port.Begin(BytesPlayedPerSecond(*stream));
  Running running = {port, *stream, metrics_.FramesOf(port.call().tenant())};
  const absl::Status status = co_await Run(running);
  const session::StreamSummary summary = stream->summary();
  port.notes().frames = {summary.input_frame_count, summary.output_frame_count};
  // The client may count on the memory once it has the status.
  if (!is_clip || !stream->is_small()) {
    WorkerPool& pool = stream->is_large() ? pools_.background : pools_.switching;
    CO_RETURN_IF_ERROR(co_await port.RunOn(pool, [&] {
      stream.reset();
      return absl::OkStatus();
    }));
  }
  stream.reset();
  CO_RETURN_IF_ERROR(status);
  co_return summary;
}

Task<std::unique_ptr<session::Stream>> StreamHandler::Open(StreamPort& port, bool is_clip) {
  Tenant* const tenant = &port.call().tenant();
  ConfigReader reader(context_, tenant);
  std::unique_ptr<session::Stream> stream;
  while (stream == nullptr) {
    ConfigPart part;
    CO_ASSIGN_OR_RETURN(part.memory, co_await port.ReadConfigPart());
    part.first_chunk_bytes = port.first_chunk_bytes();
    if (is_clip && part.memory && reader.is_empty() &&
        port.config_part_bytes() <= kMaxQuickConfigBytes) {
      CO_RETURN_IF_ERROR(port.ParseConfigPart(part.parsed.emplace()));
    }
    if (part.parsed && !part.parsed->config().has_inline_filter()) {
      ConfigReader trial(context_, tenant);
      ConfigPart copy = {.parsed = part.parsed, .first_chunk_bytes = part.first_chunk_bytes};
      auto at_once = co_await TakeConfig(port, trial, std::move(copy), Fetch::kCacheOnly);
      if (at_once.ok()) {
        if (trial.keeps_open()) port.KeepOpen();
        co_return at_once;
      }
    }
    CO_ASSIGN_OR_RETURN(
        stream, co_await port.RunOn(pools_.opening,
                                    TakeConfig(port, reader, std::move(part), Fetch::kMayWait)));
    if (reader.keeps_open()) port.KeepOpen();
  }
  co_return std::move(stream);
}

Task<std::unique_ptr<session::Stream>> StreamHandler::TakeConfig(StreamPort& port,
                                                                 ConfigReader& reader,
                                                                 ConfigPart part, Fetch fetch) {
  if (part.memory && !part.parsed) CO_RETURN_IF_ERROR(port.ParseConfigPart(part.parsed.emplace()));
  if (part.parsed) {
    if (part.parsed->has_config()) port.notes().NoteFilter(NameForLog(part.parsed->config()));
    CO_RETURN_IF_ERROR(reader.Take(*part.parsed));
    if (!reader.is_complete()) co_return nullptr;
  }
  part.parsed.reset();
  part.memory.reset();
  CO_ASSIGN_OR_RETURN(session::StreamConfig config, reader.Finish());
  if (config.chunk_frames_hint == 0 && config.channel_count > 0) {
    config.chunk_frames_hint =
        part.first_chunk_bytes / config.channel_count / dsp::BytesPerSample(config.input_format);
  }
  co_return co_await session::Stream::Open(std::move(config), context_, opened_streams_++, fetch);
}

Task<> StreamHandler::Run(Running& running) {
  StreamPort& port = running.port;
  session::Stream& stream = running.stream;
  CO_RETURN_IF_ERROR(co_await port.Send(stream.info()));
  while (true) {
    CO_ASSIGN_OR_RETURN(const StreamPort::Request request, co_await port.Read());
    if (request.is_end()) break;
    const auto start = std::chrono::steady_clock::now();
    if (request.samples) {
      stream.Push(*request.samples);
      if (stream.is_heavy()) port.ReadAhead();
    } else {
      CO_RETURN_IF_ERROR(co_await Switch(running, *request.other));
    }
    CO_RETURN_IF_ERROR(co_await Answer(running));
    if (request.samples) metrics_.CountChunk(std::chrono::steady_clock::now() - start);
  }
  CO_RETURN_IF_ERROR(stream.EndInput());
  co_return co_await Answer(running);
}

Task<> StreamHandler::Switch(Running& running, const v1::ConvolveRequest& request) {
  if (!request.has_filter_switch()) co_return OutOfOrder(request);
  StreamPort& port = running.port;
  rpc::Call& call = port.call();
  const session::FilterSwitch filter_switch = FromProto(request.filter_switch());
  // Head tracking switches before every chunk, and a hand-over would cost more than that chunk.
  const absl::Status at_once =
      co_await running.stream.QueueSwitch(filter_switch, Fetch::kCacheOnly);
  if (at_once.ok()) co_return at_once;
  const auto start = std::chrono::steady_clock::now();
  std::chrono::nanoseconds last_shared(0);
  Reservation waiter;
  while (true) {
    const absl::Status status = co_await port.RunOn(
        pools_.switching, running.stream.QueueSwitch(filter_switch, Fetch::kMayWait));
    if (!RetrySource(status)) co_return status;
    Budget& main = context_.cache.memory();
    Budget& budget = main.HasDeferred(status) ? main : call.tenant().memory();
    const auto waited = std::chrono::steady_clock::now() - start;
    if (budget.has_several_users()) last_shared = waited;
    if (waited > kMaxSwitchWait || waited - last_shared > kMaxSwitchWaitAlone) co_return status;
    call.message_memory().NoteRefusal(status, call.tenant());
    waiter = waited < kSwitchPrecedence ? budget.CountWaiter() : Reservation();
    co_await port.strand().Sleep(kSwitchInterval);
    CO_RETURN_IF_ERROR(port.CheckWanted());
  }
}

Task<> StreamHandler::Answer(Running& running) {
  StreamPort& port = running.port;
  session::Stream& stream = running.stream;
  while (stream.has_work()) {
    SamplesResponse samples = StartResponse(port, stream);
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
        CO_RETURN_IF_ERROR(port.CheckWanted());
        CO_RETURN_IF_ERROR(co_await port.RunOn(pools_.bulk, work));
        ++slices;
      } else {
        port.Flush();
        CO_RETURN_IF_ERROR(work());
      }
    } while (stream.has_work() && !info && !samples.room().empty() && slices < kSlicesPerResponse);

    const session::StreamSummary after = stream.summary();
    monitoring::FrameCounts& frames = running.frames.own();
    frames.in += after.input_frame_count - before.input_frame_count;
    frames.out += after.output_frame_count - before.output_frame_count;
    if (!samples.empty()) {
      CO_RETURN_IF_ERROR(co_await port.Send(samples));
    }
    if (info) {
      CO_RETURN_IF_ERROR(co_await port.Send(*info));
    }
  }
  co_return absl::OkStatus();
}

}  // namespace faltung::services
