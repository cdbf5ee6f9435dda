// Sends a stream's input with the switches of --switch in their places, and finds those that never
// sound.
//
// A switch is to be heard from the output frame that lines up with its input frame. An aligned
// stream drops D frames from the start of its output, so each switch is sent D frames late. For
// the last ones to fit, D frames of silence follow the input, and the caller drops as many from the
// end of the output.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "client/cli/apply_options.h"
#include "client/common/notice.h"
#include "faltung/stream.h"

namespace faltung::cli {

struct ScheduledSwitch {
  int64_t frame;
  std::string reference;
  std::optional<int64_t> fade_frames;
};

class SwitchSchedule {
 public:
  // The switches are in the order of their frames.
  SwitchSchedule(Stream& stream, const ApplyOptions& options, std::vector<ScheduledSwitch> switches,
                 int64_t frame_bytes)
      : stream_(stream),
        options_(options),
        switches_(std::move(switches)),
        frame_bytes_(frame_bytes) {}

  // Takes whole frames of input.
  absl::Status Send(std::span<const std::byte> bytes);
  int64_t input_frames() const { return input_frames_; }

  // How many frames of silence must follow the input. Ask after the last Send.
  int64_t padding_frames() const { return switches_.empty() || input_frames_ == 0 ? 0 : delay_; }
  absl::Status SendPadding();

  // Call this after the stream's end. `starts` has the start_frame_index of each switch that the
  // server announced.
  std::vector<Notice> FindSilentSwitches(const std::vector<int64_t>& starts) const;

 private:
  absl::Status Write(std::span<const std::byte> bytes);
  int64_t FramesToSwitch() const;

  Stream& stream_;
  const ApplyOptions& options_;
  std::vector<ScheduledSwitch> switches_;
  int64_t frame_bytes_;
  int64_t delay_ = stream_.info().delay_frame_count();  // D, as above.
  size_t next_switch_ = 0;
  int64_t input_frames_ = 0;
  int64_t sent_frames_ = 0;  // The input and the padding together.
};

}  // namespace faltung::cli
