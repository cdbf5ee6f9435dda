#include "client/lib/scene_driver.h"

#include <algorithm>
#include <utility>

#include "client/lib/frames.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"

namespace faltung {

absl::Status Dispatch(const SceneEvent& event, const SceneHandlers& handlers) {
  if (event.resumed) return Invoke(handlers.on_resume, *event.resumed);
  return event.mixes != nullptr ? Invoke(handlers.on_mixes, *event.mixes) : absl::OkStatus();
}

SceneDriver::SceneDriver(v1::SceneConfig config, double resume_seconds)
    : config_(std::move(config)), resumes_(resume_seconds > 0), policy_(resume_seconds) {
  config_.set_keep_open(true);
}

void SceneDriver::AddChunk(v1::SceneChunk chunk) {
  Chunk& kept =
      chunks_.emplace_back(Chunk{{}, static_cast<int64_t>(chunk.ByteSizeLong()), frame_count_});
  unanswered_bytes_ += kept.bytes;
  // The server refuses a count outside this range, which must not overflow the sum meanwhile.
  frame_count_ += std::clamp<int64_t>(chunk.frame_count(), 0, INT32_MAX);
  *kept.request.mutable_chunk() = std::move(chunk);
}

std::deque<v1::MixRequest> SceneDriver::StartCall() {
  next_to_send_ = call_start_ = first_kept_;
  call_start_frame_ = FirstFrameOf(call_start_);
  repeated_bytes_ = delivered_bytes_;
  has_sent_end_ = false;
  std::deque<Request> requests(1);
  *requests.front().mutable_config() = config_;
  return requests;
}

Step SceneDriver::Next(Request& request) {
  if (next_to_send_ < chunk_count()) {
    Request& kept = chunks_[next_to_send_++ - first_kept_].request;
    request = resumes_ ? kept : std::exchange(kept, {});
    return Step::kRequest;
  }
  return has_input_ended_ && !std::exchange(has_sent_end_, true) ? Step::kEndOfInput
                                                                 : Step::kNothing;
}

absl::StatusOr<SceneEvent> SceneDriver::Take(Response& response) {
  if (response.response_case() == Response::RESPONSE_NOT_SET) return SceneEvent();
  if (response.has_info() == policy_.is_open()) return OutOfOrder();
  if (response.has_info()) return TakeInfo(response.info());
  if (response.has_mixes()) {
    // Only chunks that have been sent are answered, and then the half-close.
    const int64_t index = response.mixes().chunk_index();
    if (index < 0 || index > answered_ - call_start_ ||
        call_start_ + index >= next_to_send_ + (has_sent_end_ ? 1 : 0)) {
      return OutOfOrder();
    }
    return TakeMixes(*response.mutable_mixes());
  }
  v1::StreamSummary summary = response.summary();
  summary.set_input_frame_count(call_start_frame_ + summary.input_frame_count());
  summary.set_output_frame_count(call_start_frame_ + summary.output_frame_count());
  if (!policy_.loss().ok()) summary.set_clipped_sample_count(full_scale_samples_);
  return SceneEvent{.finished = summary};
}

absl::StatusOr<Retry> SceneDriver::Fail(const Failure& failure) {
  if (absl::IsUnimplemented(failure.status)) return ServerTooOld("for scenes");
  const bool was_open = policy_.is_open();
  absl::StatusOr<Retry> retry = policy_.Decide(failure);
  if (retry.ok() || !info_) return retry;
  return ExplainAfterResuming("scene", was_open, "chunk", call_start_, retry.status());
}

int64_t SceneDriver::FirstFrameOf(int64_t index) const {
  return index < chunk_count() ? chunks_[index - first_kept_].first_frame : frame_count_;
}

SceneEvent SceneDriver::TakeInfo(const v1::SceneInfo& info) {
  policy_.NoteOpen(ResumePolicy::Clock::now());
  if (info_) return {.resumed = policy_.loss()};
  info_ = info;
  config_.set_bank(info.bank().name() + "@" + info.bank().revision());
  if (info.has_room()) config_.set_room(info.room().name() + "@" + info.room().revision());
  return {.opened = true};
}

SceneEvent SceneDriver::TakeMixes(v1::Mixes& mixes) {
  mixes.set_chunk_index(call_start_ + mixes.chunk_index());
  if (mixes.chunk_index() < answered_) return {};
  DropRepeated(mixes);
  if (mixes.listeners().empty() && mixes.continues()) return {};

  policy_.NoteOutput();
  for (const v1::ListenerMix& mix : mixes.listeners()) {
    delivered_bytes_ += std::ssize(mix.samples());
    if (!resumes_) continue;
    full_scale_samples_ +=
        CountFullScale(std::as_bytes(std::span(mix.samples())), OutputFormat(config_));
  }
  if (!mixes.continues()) FinishAnswer();
  return {.mixes = &mixes};
}

void SceneDriver::DropRepeated(v1::Mixes& mixes) {
  int whole = 0;
  for (v1::ListenerMix& mix : *mixes.mutable_listeners()) {
    const int64_t count = std::min(repeated_bytes_, std::ssize(mix.samples()));
    if (count == 0) break;
    mix.mutable_samples()->erase(0, count);
    repeated_bytes_ -= count;
    if (mix.samples().empty()) ++whole;
  }
  mixes.mutable_listeners()->DeleteSubrange(0, whole);
}

void SceneDriver::FinishAnswer() {
  delivered_bytes_ = 0;
  if (++answered_ > chunk_count()) return;
  unanswered_bytes_ -= chunks_[answered_ - 1 - first_kept_].bytes;
  // The first chunk can go once the second has died away, which then is the one before the ramps.
  const int64_t first_heard = FirstFrameOf(answered_) - (resumes_ ? info_->tail_frame_count() : 0);
  for (; first_kept_ + 2 <= answered_ && FirstFrameOf(first_kept_ + 2) <= first_heard;
       ++first_kept_) {
    chunks_.pop_front();
  }
}

}  // namespace faltung
