// One stream of a Batch: what it has still to send, and what becomes of its responses. The batch's
// lock guards it. Not installed.
//
// The stream has one attempt after another, each with its own id on the wire. Until the first has
// its info there can be no Replay, so the requests themselves are kept for the next attempt.

#ifndef FALTUNG_CLIENT_LIB_BATCH_STREAM_H_
#define FALTUNG_CLIENT_LIB_BATCH_STREAM_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>

#include "client/lib/replay.h"
#include "client/lib/resume_policy.h"
#include "faltung/batch.h"

namespace faltung {

class BatchStream {
 public:
  using Clock = ResumePolicy::Clock;

  BatchStream(const v1::StreamConfig& config, BatchHandlers handlers, double resume_seconds);

  const BatchHandlers& handlers() const { return handlers_; }
  v1::SampleFormat input_format() const { return config_.input_format(); }
  bool has_input_ended() const { return has_input_ended_; }
  // Of the input that has come since an attempt last had all of it.
  int64_t unsent_bytes() const { return unsent_bytes_; }

  void AddInput(std::span<const std::byte> bytes);
  void AddSwitch(const v1::FilterSwitch& filter_switch);
  void EndInput() { has_input_ended_ = true; }

  void StartAttempt();
  // Sets all of `request` but its id to the attempt's next. False if there is none.
  bool Next(v1::StreamRequest& request);

  // What a response means. At most one member is set.
  struct News {
    std::optional<v1::StreamInfo> opened;
    std::optional<absl::Status> resumed;
    std::optional<Samples> samples;
    std::optional<v1::StreamInfo> switched;
    std::optional<absl::StatusOr<v1::StreamSummary>> ended;
  };
  // For any but an error.
  News Take(const v1::StreamResponse& response);

  // For an attempt that has failed: when to start the next, or else how the stream ends.
  // `is_final` means that the server has said that trying again is of no use.
  absl::StatusOr<Clock::time_point> Fail(const absl::Status& status, bool is_final);

 private:
  News TakeInfo(const v1::StreamInfo& info);
  void AddToReplay(const v1::ConvolveRequest& request);

  v1::StreamConfig config_;
  const BatchHandlers handlers_;
  const double resume_seconds_;
  ResumePolicy resume_policy_;
  absl::Status loss_;  // That of the last attempt that was open.
  bool was_opened_ = false;
  bool has_input_ended_ = false;
  int64_t unsent_bytes_ = 0;

  std::deque<v1::ConvolveRequest> requests_;  // Those that the replay does not have.
  std::optional<Replay> replay_;

  // Of the attempt.
  std::deque<v1::ConvolveRequest> opening_;
  size_t sent_requests_ = 0;  // Those that are kept.
  bool has_sent_end_ = false;
  bool is_open_ = false;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_BATCH_STREAM_H_
