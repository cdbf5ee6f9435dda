// Takes one stream through one call after another: says what to send, what each response means, and
// whether to resume after a failure. Stream and Batch only move its messages, each over its own
// method of the service. One thread at a time. Not installed.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>

#include "client/lib/driver.h"
#include "client/lib/replay.h"
#include "client/lib/resume_policy.h"
#include "faltung/stream.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {

// The most input for one request: well within a server's limit.
inline constexpr size_t kMaxChunkBytes = size_t{1} << 20;

// What a response means for the user of a stream. At most one member is set.
struct StreamEvent {
  std::optional<v1::StreamInfo> opened;
  std::optional<absl::Status> resumed;  // Holds the error that ended the previous call.
  std::optional<Samples> samples;
  std::optional<v1::StreamInfo> switched;
  std::optional<v1::StreamSummary> finished;
};

// Calls the event's handler, if it is one that StreamHandlers and BatchHandlers both have.
template <typename Handlers>
absl::Status Dispatch(const StreamEvent& event, const Handlers& handlers) {
  if (event.resumed) return Invoke(handlers.on_resume, *event.resumed);
  if (event.samples) return Invoke(handlers.on_samples, *event.samples);
  return event.switched ? Invoke(handlers.on_switch, *event.switched) : absl::OkStatus();
}

class StreamDriver {
 public:
  using Request = v1::ConvolveRequest;
  using Response = v1::ConvolveResponse;
  static constexpr auto kMethod = &v1::ConvolutionService::Stub::Convolve;

  // With 0 seconds the stream has only one call, and keeps no input that it has sent.
  StreamDriver(v1::StreamConfig config, double resume_seconds);
  StreamDriver(const StreamDriver&) = delete;
  StreamDriver& operator=(const StreamDriver&) = delete;

  const v1::StreamConfig& config() const { return config_; }
  // Set once, when the stream first opens.
  const std::optional<v1::StreamInfo>& info() const { return info_; }
  const std::optional<Replay>& replay() const { return replay_; }
  bool has_input_ended() const { return has_input_ended_; }
  // Frames that a server may drop or hold back count as answered, so a writer who goes by this only
  // ever waits for output that is due.
  int64_t unanswered_bytes() const;

  // Fails if the inline taps do not fit their counts. A server would wait for the rest.
  absl::Status CheckConfig() const;
  // Fails unless `format` is the input format.
  absl::Status CheckFormat(v1::SampleFormat format) const;

  void AddInput(std::span<const std::byte> bytes);
  void AddSwitch(const std::string& filter, std::optional<int64_t> fade_frames);
  void EndInput() { has_input_ended_ = true; }

  // Begins a call, and returns its first requests: the config, and the parts of a large inline
  // filter. The others come from Next.
  std::deque<v1::ConvolveRequest> StartCall();

  Step Next(v1::ConvolveRequest& request);

  // Takes a ConvolveResponse, or a StreamResponse other than an error. The event may point into the
  // response. An error means that the stream cannot go on.
  template <typename AnyResponse>
  absl::StatusOr<StreamEvent> Take(const AnyResponse& response) {
    if (response.has_info()) return TakeInfo(response.info());
    if (response.has_samples()) return TakeSamples(response.samples());
    if (response.has_summary()) return TakeSummary(response.summary());
    return StreamEvent();
  }

  // Ends the call. Returns when and where to start the next, or the error that ends the stream.
  absl::StatusOr<Retry> Fail(const Failure& failure);

 private:
  absl::StatusOr<StreamEvent> TakeInfo(v1::StreamInfo info);
  absl::StatusOr<StreamEvent> TakeSamples(const std::string& bytes);
  absl::StatusOr<StreamEvent> TakeSummary(const v1::StreamSummary& summary);

  v1::StreamConfig config_;
  std::optional<v1::StreamInfo> info_;
  ResumePolicy policy_;
  std::optional<Replay> replay_;           // Unset if the stream does not resume.
  std::deque<v1::ConvolveRequest> queue_;  // Unsent requests that no later call will repeat.
  int64_t input_bytes_ = 0;
  int64_t output_bytes_ = 0;
  bool has_input_ended_ = false;
  bool has_sent_end_ = false;  // In the current call.
};

}  // namespace faltung
