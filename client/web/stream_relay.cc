#include "client/web/stream_relay.h"

#include <algorithm>
#include <span>

#include "client/common/errors.h"
#include "client/lib/frames.h"
#include "client/web/http/errors.h"
#include "client/web/json.h"

namespace faltung::web {
namespace {

class Relay {
 public:
  Relay(WebSocket& socket, const Client& client, const Ticket* ticket, const Limits& limits)
      : socket_(socket), client_(client), ticket_(ticket), limits_(limits) {}

  absl::StatusOr<v1::StreamSummary> Run(int64_t max_inline_values) {
    ASSIGN_OR_RETURN(Stream stream, Open(max_inline_values));
    RETURN_IF_ERROR(SendInfo(stream.info()));
    while (true) {
      ASSIGN_OR_RETURN(const WebSocket::Message message, socket_.Receive(limits_.idle_seconds));
      if (!message.is_text) {
        RETURN_IF_ERROR(Write(stream, message.bytes));
        continue;
      }
      ASSIGN_OR_RETURN(const v1::StreamRequest request, Parse(message));
      if (request.has_end()) return stream.Finish();
      RETURN_IF_ERROR(request.has_samples()         ? Write(stream, request.samples())
                      : request.has_filter_switch() ? Switch(stream, request.filter_switch())
                      : request.has_cancel()
                          ? Cancelled()
                          : BadInput("an open stream takes samples, filter_switch, end or cancel"));
    }
  }

 private:
  // The library keeps each switch until enough input has passed, so input must keep up with them.
  static constexpr int64_t kFramesPerSwitch = 16;
  static constexpr int64_t kMaxSwitchesAhead = 1000;

  absl::StatusOr<v1::StreamRequest> Parse(const WebSocket::Message& message) const {
    // JSON is slow to parse, and only inline taps need much of it.
    constexpr size_t kMaxBytesWithTicket = 64 << 10;
    if (ticket_ != nullptr && message.bytes.size() > kMaxBytesWithTicket)
      return absl::PermissionDeniedError(
          "a ticket allows no inline filter, and no text over 64 KiB");
    return message.is_text ? FromJson<v1::StreamRequest>(message.bytes) : v1::StreamRequest();
  }

  absl::StatusOr<v1::StreamRequest> ReceiveOpening() {
    ASSIGN_OR_RETURN(const WebSocket::Message message, socket_.Receive(limits_.timeout_seconds));
    return Parse(message);
  }

  absl::StatusOr<Stream> Open(int64_t max_inline_values) {
    ASSIGN_OR_RETURN(v1::StreamRequest first, ReceiveOpening());
    if (!first.has_config())
      return BadInput(R"(the first message must be like {{"config": {{"filter": "hall"}}}})");
    v1::StreamConfig& config = *first.mutable_config();
    if (ticket_ != nullptr) {
      if (config.has_inline_filter())
        return absl::PermissionDeniedError("a ticket allows no inline filter");
      RETURN_IF_ERROR(ticket_->CheckFilter(config.filter()));
    }
    if (config.has_inline_filter())
      RETURN_IF_ERROR(GatherTaps(*config.mutable_inline_filter(), max_inline_values));
    frame_bytes_ = InputFrameBytes(config);
    const auto send = [this](Samples samples) {
      const auto* bytes = reinterpret_cast<const char*>(samples.bytes.data());
      return socket_.Send({.bytes = {bytes, samples.bytes.size()}});
    };
    return client_.OpenStream(config,
                              {.on_samples = send,
                               .on_switch = std::bind_front(&Relay::SendInfo, this),
                               .on_error = std::bind_front(&WebSocket::Interrupt, &socket_)});
  }

  // The library needs all taps at once, because it sends them again when it resumes.
  absl::Status GatherTaps(v1::InlineFilter& filter, int64_t max_values) {
    const int channels = std::max(1, filter.channel_count());
    if (filter.tap_count() > max_values / channels)
      return BadInput("inline_filter has more than the {} values that are allowed", max_values);
    while (filter.taps_size() / channels < filter.tap_count()) {
      ASSIGN_OR_RETURN(const v1::StreamRequest next, ReceiveOpening());
      if (next.inline_taps().taps().empty())
        return BadInput("inline_filter is not complete, so the next message must have inline_taps");
      filter.mutable_taps()->MergeFrom(next.inline_taps().taps());
    }
    return absl::OkStatus();
  }

  absl::Status Write(Stream& stream, std::string_view bytes) {
    owed_bytes_ = std::max<int64_t>(0, owed_bytes_ - std::ssize(bytes));
    return stream.Write(std::as_bytes(std::span(bytes)));
  }

  absl::Status Switch(Stream& stream, const v1::FilterSwitch& request) {
    if (ticket_ != nullptr) RETURN_IF_ERROR(ticket_->CheckFilter(request.filter()));
    owed_bytes_ += kFramesPerSwitch * frame_bytes_;
    if (owed_bytes_ > kMaxSwitchesAhead * kFramesPerSwitch * frame_bytes_)
      return TooLarge(fmt::format("there is more than a switch in {} frames", kFramesPerSwitch));
    return stream.Switch(request.filter(), request.has_fade_frame_count()
                                               ? std::optional(request.fade_frame_count())
                                               : std::nullopt);
  }

  absl::Status SendInfo(const v1::StreamInfo& info) {
    v1::StreamResponse response;
    *response.mutable_info() = info;
    return socket_.Send({.is_text = true, .bytes = ToJson(response)});
  }

  WebSocket& socket_;
  const Client& client_;
  const Ticket* const ticket_;
  const Limits& limits_;
  int64_t frame_bytes_ = 0;
  int64_t owed_bytes_ = 0;  // The input that is still due for the switches so far.
};

}  // namespace

absl::StatusOr<v1::StreamSummary> RelayStream(WebSocket& socket, const Client& client,
                                              const Ticket* ticket, const Limits& limits,
                                              int64_t max_inline_values) {
  return Relay(socket, client, ticket, limits).Run(max_inline_values);
}

void EndStream(WebSocket& socket, const absl::StatusOr<v1::StreamSummary>& result) {
  v1::StreamResponse response;
  if (result.ok()) {
    *response.mutable_summary() = *result;
  } else {
    v1::StreamError& error = *response.mutable_error();
    error.set_code(result.status().raw_code());
    error.set_message(MessageOf(result.status()));
    if (const auto delay = result.status().GetPayload(kRetryDelayPayload))
      error.set_retry_delay_ms(std::stoll(std::string(*delay)));
  }
  if (socket.Send({.is_text = true, .bytes = ToJson(response)}).ok()) socket.Close();
}

}  // namespace faltung::web
