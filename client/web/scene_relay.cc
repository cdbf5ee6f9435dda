#include "client/web/scene_relay.h"

#include <algorithm>
#include <deque>
#include <functional>
#include <utility>

#include "client/common/errors.h"
#include "client/web/http/errors.h"
#include "client/web/json.h"

namespace faltung::web {
namespace {

// JSON is slow to parse. This is enough for 400 sources in chunks of 480 floats.
constexpr size_t kMaxSceneTextWithTicket = 1 << 20;

// In order to resume, the library keeps the chunks that still ring. Tiny chunks in a long room
// could make those take any amount of memory.
class KeptChunks {
 public:
  explicit KeptChunks(int64_t tail_frames) : tail_frames_(tail_frames) {}

  absl::Status Add(const v1::SceneChunk& chunk) {
    constexpr int64_t kMaxBytes = 256 << 20;
    const Size size = {std::clamp<int64_t>(chunk.frame_count(), 1, INT32_MAX),
                       static_cast<int64_t>(chunk.SpaceUsedLong())};
    sizes_.push_back(size);
    total_ = {total_.frames + size.frames, total_.bytes + size.bytes};
    for (; total_.frames - sizes_.front().frames > tail_frames_; sizes_.pop_front())
      total_ = {total_.frames - sizes_.front().frames, total_.bytes - sizes_.front().bytes};
    if (total_.bytes <= kMaxBytes) return absl::OkStatus();
    return TooLarge(fmt::format(
        "the chunks of the last {} frames take more than {} bytes; use longer chunks, fewer people "
        "or a shorter room",
        tail_frames_, kMaxBytes));
  }

 private:
  struct Size {
    int64_t frames = 0;
    int64_t bytes = 0;
  };

  int64_t tail_frames_;
  std::deque<Size> sizes_;
  Size total_;
};

// Gives nothing for the end of the input.
absl::StatusOr<std::optional<v1::MixRequest>> ReceiveMixRequest(WebSocket& socket, double seconds,
                                                                const Ticket* ticket) {
  ASSIGN_OR_RETURN(const WebSocket::Message message, socket.Receive(seconds));
  if (!message.is_text) return BadInput("a scene takes only text, with samples in base64");
  if (ticket != nullptr && message.bytes.size() > kMaxSceneTextWithTicket)
    return absl::PermissionDeniedError("a ticket allows no chunk of over 1 MiB of text");
  absl::StatusOr<v1::MixRequest> request = FromJson<v1::MixRequest>(message.bytes);
  if (request.ok()) return *std::move(request);
  const v1::StreamRequest other =
      FromJson<v1::StreamRequest>(message.bytes).value_or(v1::StreamRequest());
  if (other.has_end()) return std::nullopt;
  return other.has_cancel() ? Cancelled() : request.status();
}

}  // namespace

absl::StatusOr<v1::StreamSummary> RelayScene(WebSocket& socket, const Client& client,
                                             const Ticket* ticket, const Limits& limits) {
  ASSIGN_OR_RETURN(const auto first, ReceiveMixRequest(socket, limits.timeout_seconds, ticket));
  if (!first || !first->has_config())
    return BadInput(R"(the first message must be like {{"config": {{"bank": "kemar"}}}})");
  const v1::SceneConfig& config = first->config();
  for (const std::string& filter : {config.bank(), config.room()}) {
    if (ticket != nullptr && !filter.empty()) RETURN_IF_ERROR(ticket->CheckFilter(filter));
  }

  const auto send = [&](const v1::MixResponse& response) {
    return socket.Send({.is_text = true, .bytes = ToJson(response)});
  };
  const auto send_mixes = [&](const v1::Mixes& mixes) {
    v1::MixResponse response;
    *response.mutable_mixes() = mixes;
    return send(response);
  };
  ASSIGN_OR_RETURN(
      Scene scene,
      client.OpenScene(config, {.on_mixes = send_mixes,
                                .on_error = std::bind_front(&WebSocket::Interrupt, &socket)}));
  v1::MixResponse info;
  *info.mutable_info() = scene.info();
  RETURN_IF_ERROR(send(info));

  KeptChunks kept(scene.info().tail_frame_count());
  while (true) {
    ASSIGN_OR_RETURN(auto request, ReceiveMixRequest(socket, limits.idle_seconds, ticket));
    if (!request) return scene.Finish();
    if (request->has_config()) return BadInput("an open scene takes chunk, end or cancel");
    if (!request->has_chunk()) continue;  // An empty message keeps the socket from being idle.
    RETURN_IF_ERROR(kept.Add(request->chunk()));
    RETURN_IF_ERROR(scene.Write(std::move(*request->mutable_chunk())));
  }
}

}  // namespace faltung::web
