#include "server/handler/scene_handler.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "server/base/errors.h"
#include "server/wire/messages.h"
#include "server/wire/proto_conversion.h"
#include "server/wire/scene_messages.h"

namespace faltung::handler {
namespace {

// Reading a chunk of this size takes some microseconds, and half a millisecond if it is all gains.
constexpr int64_t kMaxQuickChunkBytes = 128 << 10;

absl::Status WrongSceneOrder(std::string_view what) {
  return Invalid("{}; send config first and once, and then chunks", what);
}

}  // namespace

Task<session::StreamSummary> SceneHandler::Serve() {
  const absl::Status status = co_await Run();
  real_time_.reset();
  port_.strand().set_real_time(false);
  if (scene_ == nullptr) co_return status;

  port_.notes().frames = {counted_.input_frame_count, counted_.output_frame_count};
  const auto free = [&] {
    scene_.reset();
    return absl::OkStatus();
  };
  CO_RETURN_IF_ERROR(
      co_await port_.strand().RunOn(resources_.PoolFor(port_, scene_->is_large()), free));
  CO_RETURN_IF_ERROR(status);
  co_return counted_;
}

Task<> SceneHandler::Run() {
  using enum wire::Request::Kind;
  CO_ASSIGN_OR_RETURN(StreamPort::Received first, co_await port_.Read());
  if (first.request.kind() == kEnd) co_return WrongSceneOrder("the call ended without a config");
  if (first.request.kind() != kConfig)
    co_return WrongSceneOrder("the first message is not a config");
  Task<> open = Open(std::move(first));
  CO_RETURN_IF_ERROR(co_await port_.strand().RunOn(resources_.ordinary_pool, std::move(open)));
  grpc::ByteBuffer info = wire::Serialize(wire::ToProto(scene_->info()));
  CO_RETURN_IF_ERROR(co_await call_.Write(info));

  for (;; ++chunk_index_) {
    CO_ASSIGN_OR_RETURN(const StreamPort::Received received, co_await port_.Read());
    const wire::Request::Kind kind = received.request.kind();
    if (kind == kEnd) break;
    if (kind == kConfig) co_return WrongSceneOrder("a second config arrived");
    if (kind != kSamples) co_return WrongSceneOrder("a message has none of the known fields");
    CO_RETURN_IF_ERROR(session::About("chunk", chunk_index_, co_await TakeChunk(received.request)));
  }
  port_.strand().set_real_time(false);
  scene_->EndInput();
  if (!scene_->has_work()) co_return absl::OkStatus();
  co_return session::About("the tails after chunk", chunk_index_ - 1, co_await Answer());
}

Task<> SceneHandler::Open(StreamPort::Received first) {
  v1::MixRequest request;
  CO_RETURN_IF_ERROR(wire::Parse(std::exchange(first, {}).request.pieces(), request));
  port_.notes().NoteFilter(request.config().bank());
  if (request.config().keep_open()) port_.KeepOpen();
  CO_ASSIGN_OR_RETURN(session::SceneConfig config, wire::FromProto(request.config()));
  config.tenant = &port_.tenant();
  CO_ASSIGN_OR_RETURN(auto scene, co_await session::Scene::Open(config, resources_.context,
                                                                resources_.opened_count++));
  if (config.real_time) {
    // Until chunks show otherwise, there are as many sources as listeners.
    const double people = std::sqrt(static_cast<double>(config.max_pair_count));
    const int64_t frames = scene->config().chunk_frames_hint;
    CO_ASSIGN_OR_RETURN(
        real_time_, resources_.real_time.Reserve(scene->Estimate({people, people, frames}), frames,
                                                 config.sample_rate_hz, port_));
  }
  scene_ = std::move(scene);
  co_return absl::OkStatus();
}

Task<> SceneHandler::TakeChunk(const wire::Request& request) {
  Strand& strand = port_.strand();
  const Clock::time_point start = Clock::now();
  // What a chunk costs is known only once it has been read. Until then the call's Account limits
  // it.
  strand.set_real_time(real_time_ != nullptr);
  if (strand.MustYield(start)) co_await strand.Yield();

  absl::Status status = WouldWait();
  if (request.size() <= kMaxQuickChunkBytes) status = co_await Push(request, Fetch::kCacheOnly);
  if (status == WouldWait()) {
    const bool is_large = request.size() > rpc::kMaxResponseBytes || scene_->is_large();
    const auto attempt = [&] {
      return strand.RunOn(resources_.PoolFor(port_, is_large), Push(request, Fetch::kMayWait));
    };
    status = co_await resources_.RetryForMemory(port_, attempt);
  }
  CO_RETURN_IF_ERROR(status);

  const bool is_covered = real_time_ != nullptr && TakeFromReservation(start);
  strand.set_real_time(is_covered);
  if (strand.MustYield(Clock::now())) co_await strand.Yield();
  if (scene_->is_heavy()) port_.ReadAhead();
  CO_RETURN_IF_ERROR(co_await Answer());
  resources_.CountChunk(request, start, is_covered ? real_time_.get() : nullptr);
  co_return absl::OkStatus();
}

Task<> SceneHandler::Push(const wire::Request& request, Fetch fetch) {
  const wire::Pieces pieces = request.pieces();
  CO_ASSIGN_OR_RETURN(session::SceneChunk chunk, wire::ReadChunk(wire::ByteRange(pieces)));
  Task<> push = scene_->Push(std::move(chunk), fetch);
  co_return co_await push;
}

bool SceneHandler::TakeFromReservation(Clock::time_point now) {
  const session::SceneConfig& config = scene_->config();
  const session::SceneSize size = scene_->size();
  const session::ChunkEstimate estimate = scene_->Estimate(size);
  // The stated pairs cost more if there are many more listeners than sources, each with a room.
  const double fewest_pairs =
      size.sources * size.listeners - std::min(size.sources, size.listeners);
  if (fewest_pairs <= static_cast<double>(config.max_pair_count) &&
      size.frames <= config.chunk_frames_hint && real_time_->InChunks(estimate) > 1) {
    real_time_->Restate(estimate);
  }
  return real_time_->Take(real_time_->InChunks(estimate), now);
}

Task<> SceneHandler::Answer() {
  do {
    wire::MixesResponse response(call_, scene_->pending_listeners(), scene_->pending_bytes(),
                                 dsp::kEars * dsp::BytesPerSample(scene_->config().output_format));
    const auto work = [&] {
      return scene_->Work(std::bind_front(&wire::MixesResponse::Add, &response));
    };
    while (scene_->has_work() && !response.is_full()) {
      if (scene_->is_heavy()) {
        CO_RETURN_IF_ERROR(port_.CheckWanted());
        WorkerPool& pool = resources_.PoolFor(port_, scene_->is_large());
        CO_RETURN_IF_ERROR(co_await port_.strand().RunOn(pool, work));
      } else {
        port_.strand().Flush();
        CO_RETURN_IF_ERROR(work());
      }
    }
    const session::StreamSummary before = std::exchange(counted_, scene_->summary());
    frames_.own().in += counted_.input_frame_count - before.input_frame_count;
    frames_.own().out += counted_.output_frame_count - before.output_frame_count;

    const grpc::Slice bytes = response.Finish(chunk_index_, scene_->has_work());
    grpc::ByteBuffer message(&bytes, 1);
    CO_RETURN_IF_ERROR(co_await call_.Write(message, rpc::SendTime::kWhenWaiting));
  } while (scene_->has_work());
  co_return absl::OkStatus();
}

}  // namespace faltung::handler
