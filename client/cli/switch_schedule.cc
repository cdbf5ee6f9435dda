#include "client/cli/switch_schedule.h"

#include <algorithm>

#include "client/common/errors.h"

namespace faltung::cli {

absl::Status SwitchSchedule::Send(std::span<const std::byte> bytes) {
  input_frames_ += std::ssize(bytes) / frame_bytes_;
  return Write(bytes);
}

absl::Status SwitchSchedule::SendPadding() {
  constexpr int64_t kChunkFrames = 65536;
  const std::vector<std::byte> silence(std::min(padding_frames(), kChunkFrames) * frame_bytes_);
  for (int64_t left = padding_frames(); left > 0; left -= kChunkFrames) {
    RETURN_IF_ERROR(Write(std::span(silence).first(std::min(left, kChunkFrames) * frame_bytes_)));
  }
  return absl::OkStatus();
}

absl::Status SwitchSchedule::Write(std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    if (FramesToSwitch() == 0) {
      const ScheduledSwitch& due = switches_[next_switch_++];
      RETURN_IF_ERROR(stream_.Switch(due.reference, due.fade_frames));
    }
    const int64_t frames = std::min(std::ssize(bytes) / frame_bytes_, FramesToSwitch());
    RETURN_IF_ERROR(stream_.Write(bytes.first(frames * frame_bytes_)));
    bytes = bytes.subspan(frames * frame_bytes_);
    sent_frames_ += frames;
  }
  return absl::OkStatus();
}

int64_t SwitchSchedule::FramesToSwitch() const {
  constexpr int64_t kNever = int64_t{1} << 62;
  if (next_switch_ == switches_.size()) return kNever;
  return std::min(switches_[next_switch_].frame, kNever) + delay_ - sent_frames_;
}

std::vector<Notice> SwitchSchedule::FindSilentSwitches(const std::vector<int64_t>& starts) const {
  const bool is_framed = options_.framing.window_size() > 0;
  // A switch that starts here or later has no output left to shape. A segment needs input.
  const int64_t end = is_framed                               ? input_frames_
                      : options_.mode == v1::OUTPUT_MODE_FULL ? sent_frames_ + 1
                                                              : sent_frames_;
  std::vector<Notice> warnings;
  size_t start = 0;
  for (size_t i = 0; i < switches_.size(); ++i) {
    const bool has_successor = i + 1 < next_switch_;
    bool is_replaced = false;
    bool sounds = false;
    if (i < next_switch_ && start < starts.size()) {
      // With framing the server announces every switch, and of several for one segment the last
      // counts. Without framing, a switch that waits for a fade is never announced if the next
      // switch comes before that fade's end.
      is_replaced = has_successor && (is_framed ? starts.at(start + 1) == starts[start]
                                                : switches_[i + 1].frame + delay_ < starts[start]);
      sounds = !is_replaced && starts[start] < end;
      if (is_framed || !is_replaced) ++start;
    }
    if (sounds) continue;
    const int64_t frame = switches_[i].frame;
    if (i >= next_switch_) {
      warnings.push_back(Warning("the input ended before the switch at frame {}", frame));
    } else if (is_framed) {
      warnings.push_back(Warning("the switch at frame {} never sounds, because {}", frame,
                                 is_replaced ? "the next one comes within the same hop"
                                             : "no segment of the input starts after it"));
    } else {
      warnings.push_back(
          Warning("the switch at frame {} never sounds, because {} during the fade before it; a "
                  "shorter --fade would avoid that",
                  frame, has_successor ? "the next one comes" : "the input ends"));
    }
  }
  return warnings;
}

}  // namespace faltung::cli
