// Takes one scene through one call after another, as a StreamDriver does a stream, and by the same
// ResumePolicy. One thread at a time. Not installed.
//
// A new call first gets the answered chunks that can still be heard, and the chunk before them,
// from whose places the ramps start. Their answers are dropped.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <deque>
#include <optional>

#include "client/lib/driver.h"
#include "client/lib/resume_policy.h"
#include "faltung/scene.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {

// What a response means for the user of a scene. At most one member is set.
struct SceneEvent {
  bool opened = false;
  std::optional<absl::Status> resumed;  // Holds the error that ended the previous call.
  const v1::Mixes* mixes = nullptr;
  std::optional<v1::StreamSummary> finished;
};

absl::Status Dispatch(const SceneEvent& event, const SceneHandlers& handlers);

class SceneDriver {
 public:
  using Request = v1::MixRequest;
  using Response = v1::MixResponse;
  static constexpr auto kMethod = &v1::ConvolutionService::Stub::Mix;

  // With 0 seconds the scene has only one call, and keeps no chunk that it has sent.
  SceneDriver(v1::SceneConfig config, double resume_seconds);

  void AddChunk(v1::SceneChunk chunk);
  int64_t kept_chunks() const { return std::ssize(chunks_); }

  // driver.h explains these.
  const std::optional<v1::SceneInfo>& info() const { return info_; }
  int64_t unanswered_bytes() const { return unanswered_bytes_; }
  void EndInput() { has_input_ended_ = true; }
  std::deque<Request> StartCall();
  Step Next(Request& request);
  absl::StatusOr<SceneEvent> Take(Response& response);
  absl::StatusOr<Retry> Fail(const Failure& failure);

 private:
  struct Chunk {
    Request request;
    int64_t bytes;
    int64_t first_frame;
  };

  int64_t chunk_count() const { return first_kept_ + kept_chunks(); }
  int64_t FirstFrameOf(int64_t index) const;
  SceneEvent TakeInfo(const v1::SceneInfo& info);
  SceneEvent TakeMixes(v1::Mixes& mixes);
  // Removes the start of an answer that an earlier call has delivered.
  void DropRepeated(v1::Mixes& mixes);
  void FinishAnswer();

  v1::SceneConfig config_;
  const bool resumes_;
  ResumePolicy policy_;
  std::optional<v1::SceneInfo> info_;
  bool has_input_ended_ = false;

  // Chunks are counted from the scene's start, and the tails count as the answer to one more.
  std::deque<Chunk> chunks_;
  int64_t first_kept_ = 0;
  int64_t frame_count_ = 0;  // Of all chunks so far.
  int64_t answered_ = 0;
  int64_t unanswered_bytes_ = 0;
  int64_t delivered_bytes_ = 0;     // Of the answer that is under way.
  int64_t full_scale_samples_ = 0;  // In all that has been delivered.

  // These describe the current call.
  int64_t call_start_ = 0;
  int64_t call_start_frame_ = 0;
  int64_t next_to_send_ = 0;
  int64_t repeated_bytes_ = 0;
  bool has_sent_end_ = false;
};

}  // namespace faltung
