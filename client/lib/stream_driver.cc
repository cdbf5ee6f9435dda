#include "client/lib/stream_driver.h"

#include <absl/strings/str_cat.h>

#include <algorithm>
#include <utility>

#include "client/lib/connection.h"
#include "client/lib/frames.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"

namespace faltung {
namespace {

std::deque<v1::ConvolveRequest> OpeningRequests(v1::StreamConfig config) {
  google::protobuf::RepeatedField<double> taps;
  if (config.inline_filter().taps_size() > kValuesPerMessage) {
    v1::InlineFilter& filter = *config.mutable_inline_filter();
    filter.set_tap_count(filter.taps_size() / std::max(1, filter.channel_count()));
    taps.Swap(filter.mutable_taps());
  }
  std::deque<v1::ConvolveRequest> requests(1);
  *requests.front().mutable_config() = std::move(config);
  for (int first = 0; first < taps.size(); first += kValuesPerMessage) {
    requests.emplace_back().mutable_inline_taps()->mutable_taps()->Add(
        taps.begin() + first, taps.begin() + std::min(taps.size(), first + kValuesPerMessage));
  }
  return requests;
}

}  // namespace

StreamDriver::StreamDriver(v1::StreamConfig config, double resume_seconds)
    : config_(std::move(config)), policy_(resume_seconds) {
  config_.set_keep_open(true);
  if (resume_seconds > 0) replay_.emplace(config_);
}

absl::Status StreamDriver::CheckConfig() const {
  const v1::InlineFilter& filter = config_.inline_filter();
  const int channels = std::max(1, filter.channel_count());
  if (filter.taps_size() % channels == 0 &&
      (filter.tap_count() == 0 || filter.tap_count() == filter.taps_size() / channels)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat("inline_filter has ", filter.taps_size(),
                                                 " values, which does not fit channel_count ",
                                                 channels, " and tap_count ", filter.tap_count()));
}

absl::Status StreamDriver::CheckFormat(v1::SampleFormat format) const {
  v1::SampleFormat input_format = config_.input_format();
  if (input_format == v1::SAMPLE_FORMAT_UNSPECIFIED) input_format = v1::SAMPLE_FORMAT_F32;
  if (format == input_format) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("these samples are ", v1::SampleFormat_Name(format),
                   ", but the stream's input_format is ", v1::SampleFormat_Name(input_format)));
}

int64_t StreamDriver::unanswered_bytes() const {
  const int64_t output_frames = output_bytes_ / OutputFrameBytes(config_, *info_);
  const int64_t answered =
      NewestInputFor(output_frames, config_, *info_) + config_.framing().window_size();
  const int64_t frame_bytes = InputFrameBytes(config_);
  return std::max<int64_t>(0, input_bytes_ / frame_bytes - answered) * frame_bytes;
}

void StreamDriver::AddInput(std::span<const std::byte> bytes) {
  input_bytes_ += std::ssize(bytes);
  // An empty chunk is sent too, because it keeps a stream from being idle.
  if (replay_ && !bytes.empty()) return replay_->AddInput(bytes);
  queue_.emplace_back().mutable_samples()->assign(reinterpret_cast<const char*>(bytes.data()),
                                                  bytes.size());
}

void StreamDriver::AddSwitch(const std::string& filter, std::optional<int64_t> fade_frames) {
  if (replay_) return replay_->AddSwitch(filter, fade_frames);
  v1::FilterSwitch& filter_switch = *queue_.emplace_back().mutable_filter_switch();
  filter_switch.set_filter(filter);
  if (fade_frames) filter_switch.set_fade_frame_count(*fade_frames);
}

std::deque<v1::ConvolveRequest> StreamDriver::StartCall() {
  has_sent_end_ = false;
  v1::StreamConfig config = replay_ ? replay_->Rewind() : config_;
  if (!replay_) config_.clear_inline_filter();
  return OpeningRequests(std::move(config));
}

Step StreamDriver::Next(v1::ConvolveRequest& request) {
  if (!queue_.empty()) {
    request = std::move(queue_.front());
    queue_.pop_front();
    return Step::kRequest;
  }
  if (replay_ && replay_->Next(request)) return Step::kRequest;
  if (has_input_ended_ && !std::exchange(has_sent_end_, true)) return Step::kEndOfInput;
  return Step::kNothing;
}

absl::StatusOr<StreamEvent> StreamDriver::TakeInfo(v1::StreamInfo info) {
  AddTimeline(config_, info_ ? info_->tap_count() : info.tap_count(), info);
  if (policy_.is_open()) return StreamEvent{.switched = replay_ ? replay_->NoteSwitch(info) : info};
  RETURN_IF_ERROR(CheckUnderstood(config_, info));
  policy_.NoteOpen(ResumePolicy::Clock::now());
  if (info_) return StreamEvent{.resumed = policy_.loss()};
  // A later call may open with another filter, and must take out the same delay.
  if (info.has_delay_frame_count()) config_.set_delay_frame_count(info.delay_frame_count());
  if (replay_) replay_->NoteFirstInfo(info);
  info_ = info;
  return StreamEvent{.opened = std::move(info)};
}

absl::StatusOr<StreamEvent> StreamDriver::TakeSamples(const std::string& bytes) {
  if (!policy_.is_open()) return OutOfOrder();
  const Samples samples = {std::as_bytes(std::span(bytes))};
  output_bytes_ += std::ssize(bytes);
  if (replay_) replay_->NoteSamples(samples.bytes);
  policy_.NoteOutput();
  return StreamEvent{.samples = samples};
}

absl::StatusOr<StreamEvent> StreamDriver::TakeSummary(const v1::StreamSummary& summary) {
  if (!policy_.is_open()) return OutOfOrder();
  return StreamEvent{.finished = replay_ ? replay_->NoteSummary(summary) : summary};
}

absl::StatusOr<Retry> StreamDriver::Fail(const Failure& failure) {
  const bool was_open = policy_.is_open();
  absl::StatusOr<Retry> retry = policy_.Decide(failure);
  if (retry.ok() || !replay_ || !info_) return retry;
  return ExplainAfterResuming("stream", was_open, "frame", replay_->call_start(), retry.status());
}

}  // namespace faltung
