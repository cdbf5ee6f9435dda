#include "client/lib/replay.h"

#include <algorithm>
#include <utility>

#include "client/lib/frames.h"

namespace faltung {
namespace {

// As FilterSwitch defines it.
constexpr int64_t kDefaultFadeFrames = 1024;

}  // namespace

Replay::Filter::Filter(const v1::StreamInfo& info)
    : tap_count(info.tap_count()), resume_frames(info.timeline().resume_frame_count()) {
  const v1::Filter& filter = info.filter();
  if (!filter.name().empty()) reference = filter.name() + "@" + filter.revision();
}

void Replay::AddInput(std::span<const std::byte> bytes) {
  ForgetWhatIsDone();
  input_.Append(std::string(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
  input_bytes_ += std::ssize(bytes);
  max_chunk_bytes_ = std::max(max_chunk_bytes_, std::ssize(bytes));
}

void Replay::AddSwitch(const std::string& filter, std::optional<int64_t> fade_frames) {
  ForgetWhatIsDone();
  Switch& added = switches_.emplace_back();
  added.filter.reference = filter;
  added.fade_frames = fade_frames.value_or(kDefaultFadeFrames);
  added.frame = input_bytes_ / InputFrameBytes(config_);
}

bool Replay::Next(v1::ConvolveRequest& request) {
  int64_t end = std::min(input_bytes_, sent_bytes_ + max_chunk_bytes_);
  if (sent_switches_ < switches_.size()) {
    const Switch& next = switches_[sent_switches_];
    end = std::min(end, next.frame * InputFrameBytes(config_));
    if (end <= sent_bytes_) {
      request.mutable_filter_switch()->set_filter(next.filter.reference);
      request.mutable_filter_switch()->set_fade_frame_count(next.fade_frames);
      ++sent_switches_;
      return true;
    }
  }
  if (end == sent_bytes_) return false;
  const int64_t offset = sent_bytes_ - (input_bytes_ - kept_bytes());
  absl::CopyCordToString(input_.Subcord(offset, end - sent_bytes_), request.mutable_samples());
  sent_bytes_ = end;
  return true;
}

void Replay::NoteFirstInfo(const v1::StreamInfo& info) {
  info_ = info;
  base_ = last_short_filter_ = Filter(info);
}

void Replay::NoteSamples(std::span<const std::byte> bytes) {
  delivered_frames_ += std::ssize(bytes) / OutputFrameBytes(config_, *info_);
  full_scale_samples_ += CountFullScale(bytes, OutputFormat(config_));
}

std::optional<v1::StreamInfo> Replay::NoteSwitch(v1::StreamInfo info) {
  const int64_t start = call_start_ + info.start_frame_index();
  info.set_start_frame_index(start);
  if (announced_switches_ == sent_switches_) return info;  // The client did not ask for it.
  if (switches_[announced_switches_].start) {
    ++announced_switches_;
    return std::nullopt;
  }
  // Of the switches that came during a fade, the server has kept only the latest.
  while (!is_framed() && announced_switches_ + 1 < sent_switches_ &&
         switches_[announced_switches_ + 1].frame < start) {
    switches_.erase(switches_.begin() + static_cast<ptrdiff_t>(announced_switches_));
    --sent_switches_;
  }
  Switch& announced = switches_[announced_switches_++];
  announced.filter = Filter(info);
  announced.start = start;
  if (!is_framed()) announced.frame = start;
  return info;
}

v1::StreamSummary Replay::NoteSummary(v1::StreamSummary summary) const {
  summary.set_input_frame_count(call_start_ + summary.input_frame_count());
  summary.set_output_frame_count(delivered_frames_);
  summary.set_clipped_sample_count(earlier_full_scale_samples_ + summary.clipped_sample_count());
  return summary;
}

v1::StreamConfig Replay::Rewind() {
  ForgetWhatIsDone();
  call_start_ = first_needed_;
  sent_bytes_ = call_start_ * InputFrameBytes(config_);
  sent_switches_ = 0;
  announced_switches_ = 0;
  earlier_full_scale_samples_ = full_scale_samples_;
  if (!info_) return config_;
  // The history must keep its length, and a longer first filter would raise that.
  if (!is_framed() && base_.tap_count > history_frames()) {
    switches_.push_front({std::exchange(base_, last_short_filter_), 0, call_start_, call_start_});
  }
  v1::StreamConfig config = config_;
  config.set_filter(base_.reference);
  if (!base_.reference.empty()) config.clear_inline_filter();
  // The field is raised only where it must be, because a server may limit it.
  if (base_.tap_count < history_frames() && info_->tap_count() == history_frames()) {
    config.set_history_frame_count(history_frames());
  }
  const int64_t left_out =
      call_start_ / std::max(1, config.down_factor()) * std::max(1, config.up_factor());
  config.set_skip_frame_count(SkippedFrames(config_) + delivered_frames_ - left_out);
  return config;
}

bool Replay::IsSettled(int64_t frame) const {
  if (announced_switches_ == 0) return false;
  const Switch& first = switches_.front();
  if (is_framed()) {
    // The earlier segments must have rung out, whichever of the two filters they are given to.
    const int64_t ringing = std::max(base_.tap_count, first.filter.tap_count);
    return frame >= *first.start + config_.framing().window_size() + ringing;
  }
  const int64_t fade_end = *first.start + first.fade_frames;
  const bool holds_up_the_next = switches_.size() > 1 && switches_[1].frame < fade_end;
  // A filter that is longer than the history lacks past input until it has run for the difference.
  return !holds_up_the_next && frame >= fade_end &&
         frame >= *first.start + first.filter.tap_count - history_frames();
}

void Replay::ForgetWhatIsDone() {
  if (!info_) return;
  // The frame of input at which the output that may still be wanted starts. In the tail it is the
  // input's end, because the filters that sound there decide how long the tail is.
  const int64_t frame = std::min(NewestInputFor(delivered_frames_, config_, *info_),
                                 sent_bytes_ / InputFrameBytes(config_));
  while (IsSettled(frame)) {
    base_ = std::move(switches_.front().filter);
    if (base_.tap_count <= history_frames()) last_short_filter_ = base_;
    switches_.pop_front();
    --sent_switches_;
    --announced_switches_;
  }
  int64_t needed = frame - base_.resume_frames;
  if (!switches_.empty()) needed = std::min(needed, switches_.front().frame - history_frames());
  // Only a call that starts at a multiple of this makes the same frames as the first call.
  const auto step = std::max<int64_t>({1, config_.down_factor(), info_->hop_size()});
  const int64_t unneeded = std::max<int64_t>(0, needed / step * step - first_needed_);
  first_needed_ += unneeded;
  input_.RemovePrefix(unneeded * InputFrameBytes(config_));
}

}  // namespace faltung
