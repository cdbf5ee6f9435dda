#include "client/lib/replay.h"

#include <algorithm>
#include <utility>

namespace faltung {
namespace {

// The proto's constants.
constexpr int64_t kMinHistoryFrames = 8192;
constexpr int64_t kDefaultFadeFrames = 1024;

// Counts the samples that are the largest or the smallest integer of their format.
int64_t CountAtLimit(std::span<const std::byte> bytes, v1::SampleFormat format) {
  if (format != v1::SAMPLE_FORMAT_S16 && format != v1::SAMPLE_FORMAT_S24 &&
      format != v1::SAMPLE_FORMAT_S32) {
    return 0;
  }
  const auto size = static_cast<size_t>(BytesPerSample(format));
  int64_t count = 0;
  for (; bytes.size() >= size; bytes = bytes.subspan(size)) {
    const std::byte top = bytes[size - 1];
    if (top != std::byte{0x7f} && top != std::byte{0x80}) continue;
    const std::byte low = top == std::byte{0x7f} ? std::byte{0xff} : std::byte{0};
    count += std::ranges::all_of(bytes.first(size - 1), [low](std::byte b) { return b == low; });
  }
  return count;
}

std::string ReferenceTo(const v1::Filter& filter) {
  return filter.name().empty() ? "" : filter.name() + "@" + filter.revision();
}

}  // namespace

Replay::Replay(const v1::StreamConfig& config, const v1::StreamInfo& info)
    : config_(config),
      input_frame_bytes_(InputFrameBytes(config)),
      output_frame_bytes_(OutputFrameBytes(config, info)),
      history_frames_(
          std::max({kMinHistoryFrames, info.tap_count(), config.history_frame_count()})),
      timeline_(config, info),
      hop_(std::max<int64_t>(timeline_.step(), info.hop_size())),
      base_{ReferenceTo(info.filter()), info.tap_count()},
      last_short_filter_(base_) {
  if (info.has_delay_frame_count()) config_.set_delay_frame_count(info.delay_frame_count());
}

void Replay::AddInput(std::span<const std::byte> bytes) {
  ForgetWhatIsDone();
  input_.Append(bytes);
  max_chunk_bytes_ = std::max(max_chunk_bytes_, std::ssize(bytes));
}

void Replay::AddSwitch(const v1::FilterSwitch& filter_switch) {
  ForgetWhatIsDone();
  const int64_t frame = input_.end() / input_frame_bytes_;
  switches_.push_back(
      {{filter_switch.filter()},
       filter_switch.has_fade_frame_count() ? filter_switch.fade_frame_count() : kDefaultFadeFrames,
       frame});
}

bool Replay::Next(v1::ConvolveRequest& request) {
  int64_t end = std::min(input_.end(), sent_bytes_ + max_chunk_bytes_);
  if (sent_switches_ < switches_.size()) {
    const Switch& next = switches_[sent_switches_];
    end = std::min(end, next.frame * input_frame_bytes_);
    if (end <= sent_bytes_) {
      request.mutable_filter_switch()->set_filter(next.filter.reference);
      request.mutable_filter_switch()->set_fade_frame_count(next.fade_frames);
      ++sent_switches_;
      return true;
    }
  }
  if (end == sent_bytes_) return false;
  input_.Copy(std::exchange(sent_bytes_, end), end, *request.mutable_samples());
  return true;
}

void Replay::NoteSamples(std::span<const std::byte> bytes) {
  delivered_frames_ += std::ssize(bytes) / output_frame_bytes_;
  samples_at_limit_ += CountAtLimit(bytes, OutputFormat(config_));
}

std::optional<v1::StreamInfo> Replay::NoteSwitch(v1::StreamInfo info) {
  const int64_t start = call_start_ + info.start_frame_index();
  info.set_start_frame_index(start);
  if (announced_switches_ == sent_switches_) return info;  // Not one that was asked for.
  if (switches_[announced_switches_].start) {
    ++announced_switches_;
    return std::nullopt;
  }
  // Of those that came during a fade, only the latest has waited for its end.
  while (!is_framed() && announced_switches_ + 1 < sent_switches_ &&
         switches_[announced_switches_ + 1].frame < start) {
    switches_.erase(switches_.begin() + static_cast<ptrdiff_t>(announced_switches_));
    --sent_switches_;
  }
  Switch& announced = switches_[announced_switches_++];
  announced.filter = {ReferenceTo(info.filter()), info.tap_count()};
  announced.start = start;
  if (!is_framed()) announced.frame = start;
  return info;
}

v1::StreamSummary Replay::NoteSummary(v1::StreamSummary summary) const {
  summary.set_input_frame_count(call_start_ + summary.input_frame_count());
  summary.set_output_frame_count(delivered_frames_);
  summary.set_clipped_sample_count(earlier_samples_at_limit_ + summary.clipped_sample_count());
  return summary;
}

v1::StreamConfig Replay::Rewind() {
  ForgetWhatIsDone();
  call_start_ = first_needed_;
  sent_bytes_ = call_start_ * input_frame_bytes_;
  sent_switches_ = 0;
  announced_switches_ = 0;
  earlier_samples_at_limit_ = samples_at_limit_;
  // H must stay what it was, and a longer first filter would raise it.
  if (!is_framed() && base_.tap_count > history_frames_) {
    switches_.push_front({std::exchange(base_, last_short_filter_), 0, call_start_, call_start_});
  }
  v1::StreamConfig config = config_;
  config.set_filter(base_.reference);
  if (!base_.reference.empty()) config.clear_inline_filter();
  if (std::max(kMinHistoryFrames, base_.tap_count) < history_frames_) {
    config.set_history_frame_count(history_frames_);
  }
  config.set_skip_frame_count(timeline_.SkipFrom(call_start_, delivered_frames_));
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
  // A filter of more than H taps lacks past input until it has run for the difference.
  return !holds_up_the_next && frame >= fade_end &&
         frame >= *first.start + first.filter.tap_count - history_frames_;
}

void Replay::ForgetWhatIsDone() {
  // The frame of input at which the output that may still be wanted starts. In the tail it is the
  // input's end, because the filters that sound there decide how long the tail is.
  const int64_t frame =
      std::min(timeline_.NextInput(delivered_frames_), sent_bytes_ / input_frame_bytes_);
  while (IsSettled(frame)) {
    base_ = std::move(switches_.front().filter);
    if (base_.tap_count <= history_frames_) last_short_filter_ = base_;
    switches_.pop_front();
    --sent_switches_;
    --announced_switches_;
  }
  int64_t needed =
      frame -
      timeline_.Span(std::max({base_.tap_count, history_frames_, config_.delay_frame_count()}));
  if (!switches_.empty()) needed = std::min(needed, switches_.front().frame - history_frames_);
  first_needed_ = std::max(first_needed_, needed / hop_ * hop_);
  input_.ForgetBefore(first_needed_ * input_frame_bytes_);
}

}  // namespace faltung
