// What it takes to carry a stream on in a new call: its recent input, and the switches that still
// shape its output. All requests after the config pass through here, and all responses are noted.
// One thread at a time. Not installed.
//
// A new call starts at a frame far enough back for all output that is still to come. It opens with
// the base filter, which is the latest one whose fade-in no longer affects the output. The later
// switches are sent in their places, and the output that has been delivered is skipped.

#pragma once

#include <absl/strings/cord.h>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

class Replay {
 public:
  // The config must outlive the replay. Nothing is forgotten before NoteFirstInfo.
  explicit Replay(const v1::StreamConfig& config) : config_(config) {}

  void AddInput(std::span<const std::byte> bytes);
  void AddSwitch(const std::string& filter, std::optional<int64_t> fade_frames);

  // Sets `request` to the next one that the current call has not had. Returns false if there is
  // none.
  bool Next(v1::ConvolveRequest& request);

  void NoteFirstInfo(const v1::StreamInfo& info);
  // These take the current call's responses, and return them with the frames counted from the
  // stream's start. NoteSwitch returns nothing for a switch that an earlier call has announced.
  void NoteSamples(std::span<const std::byte> bytes);
  std::optional<v1::StreamInfo> NoteSwitch(v1::StreamInfo info);
  v1::StreamSummary NoteSummary(v1::StreamSummary summary) const;

  // Starts over for a new call, and returns its config.
  v1::StreamConfig Rewind();

  // The frame of the stream that is frame 0 of the current call.
  int64_t call_start() const { return call_start_; }
  int64_t kept_bytes() const { return static_cast<int64_t>(input_.size()); }

 private:
  struct Filter {
    Filter() = default;
    explicit Filter(const v1::StreamInfo& info);

    // "name@revision" once a server has stated the revision. Empty for the config's inline filter.
    std::string reference;
    int64_t tap_count = 0;
    int64_t resume_frames = 0;  // As in StreamTimeline.
  };
  struct Switch {
    Filter filter;
    int64_t fade_frames = 0;
    int64_t frame = 0;             // The input frame before which the switch is sent.
    std::optional<int64_t> start;  // The frame at which it took effect, once a server has said so.
  };

  bool is_framed() const { return config_.has_framing(); }
  int64_t history_frames() const { return info_->timeline().history_frame_count(); }
  // Whether the output from this frame on would be the same if the first switch's filter had always
  // been in use.
  bool IsSettled(int64_t frame) const;
  // Drops the switches and the input that a new call would not need.
  void ForgetWhatIsDone();

  const v1::StreamConfig& config_;
  std::optional<v1::StreamInfo> info_;  // The stream's first.

  absl::Cord input_;                // From first_needed_ on.
  int64_t input_bytes_ = 0;         // All that the stream has had.
  int64_t max_chunk_bytes_ = 1000;  // No request is larger than the largest chunk written so far.
  int64_t first_needed_ = 0;        // The frame at which a new call would start.
  Filter base_;
  Filter last_short_filter_;  // The latest base filter that is no longer than the history.
  std::deque<Switch> switches_;
  int64_t delivered_frames_ = 0;
  int64_t full_scale_samples_ = 0;  // In the delivered output.

  // These describe the current call.
  int64_t call_start_ = 0;
  int64_t sent_bytes_ = 0;  // Counted from the stream's start.
  size_t sent_switches_ = 0;
  size_t announced_switches_ = 0;
  int64_t earlier_full_scale_samples_ = 0;  // In the output of the calls before it.
};

}  // namespace faltung
