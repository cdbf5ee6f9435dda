// The StreamPort of one stream in a ConvolveMany call. It belongs to the call's event loop.

#pragma once

#include <cstdint>
#include <optional>

#include "server/batch/outbox.h"
#include "server/batch/request_queue.h"
#include "server/handler/stream_port.h"
#include "server/rpc/call.h"
#include "server/wire/response_buffer.h"

namespace faltung::batch {

class BatchStream final : public handler::StreamPort {
 public:
  // The stream's config must be the first request in `queue`.
  BatchStream(uint64_t id, rpc::Call& call, Strand& strand, RequestQueue& queue, Outbox& outbox)
      : StreamPort(strand, call.tenant(), notes_),
        id_(id),
        call_(call),
        queue_(queue),
        outbox_(outbox),
        notes_{.tenant = call.tenant().name(), .stream_id = id} {}

  // Whether the stream's last request has arrived already.
  bool is_clip() const { return queue_.has_end(); }
  // A stream that has failed to open can try again, unless it has read more than its config.
  bool can_start_over() const { return !has_read_ || config_.has_value(); }
  void StartOver();
  // Sends the summary or the error, and waits until that has gone.
  Task<> Finish(const absl::StatusOr<session::StreamSummary>& result);

  Task<Received> Read() override;
  std::span<std::byte> StartSamples(int64_t frame_count, int64_t frame_bytes) override {
    return samples_.emplace(call_, frame_count, frame_bytes, call_.pace().max_response_bytes())
        .room();
  }
  Task<> SendSamples(int64_t size) override;
  Task<> SendInfo(const session::StreamInfo& info) override;
  void KeepOpen() override { queue_.set_kept_open(true); }
  absl::Status CheckWanted() override;

 private:
  Task<> SendResponse(v1::StreamResponse response, bool must_wait);

  const uint64_t id_;
  rpc::Call& call_;
  RequestQueue& queue_;
  Outbox& outbox_;
  CallNotes notes_;
  bool has_read_ = false;
  std::optional<wire::Request> config_;  // Kept for StartOver, until the stream opens or reads on.
  std::optional<wire::ResponseBuffer> samples_;
};

}  // namespace faltung::batch
