// What it takes to carry a stream on in a new call: its recent input, and the switches that still
// shape its output. All requests after the config pass through here, and all responses are noted.
// One thread at a time. Not installed.
//
// A new call starts at a frame far enough back for all output that is still to come. It opens with
// the base filter, which is the latest one whose fade-in no longer affects the output. The later
// switches are sent in their places, and the output that has been delivered is skipped.

#ifndef FALTUNG_CLIENT_LIB_REPLAY_H_
#define FALTUNG_CLIENT_LIB_REPLAY_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>

#include "client/lib/byte_history.h"
#include "client/lib/frames.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung {

class Replay {
 public:
  // For a call that has answered `config` with `info`.
  Replay(const v1::StreamConfig& config, const v1::StreamInfo& info);

  void AddInput(std::span<const std::byte> bytes);
  void AddSwitch(const v1::FilterSwitch& filter_switch);

  // Sets `request` to the next that the current call has not had. False if there is none.
  bool Next(v1::ConvolveRequest& request);

  // These take the current call's responses, and give them as of the whole stream. A switch that an
  // earlier call has announced gives nothing.
  void NoteSamples(std::span<const std::byte> bytes);
  std::optional<v1::StreamInfo> NoteSwitch(v1::StreamInfo info);
  v1::StreamSummary NoteSummary(v1::StreamSummary summary) const;

  // Starts over for a new call, and gives its config.
  v1::StreamConfig Rewind();

  // The frame of the stream that is frame 0 of the current call.
  int64_t call_start() const { return call_start_; }
  int64_t kept_bytes() const { return input_.end() - input_.begin(); }

 private:
  struct Filter {
    // With its revision once a server has named that. Empty for the config's inline filter.
    std::string reference;
    int64_t tap_count = 0;
  };
  struct Switch {
    Filter filter;
    int64_t fade_frames;
    int64_t frame;                 // Before which it is sent.
    std::optional<int64_t> start;  // Known once it has taken effect.
  };

  bool is_framed() const { return config_.has_framing(); }
  // Whether the output from this frame on is the same if the first switch's filter was always
  // there.
  bool IsSettled(int64_t frame) const;
  void ForgetWhatIsDone();

  v1::StreamConfig config_;
  const int64_t input_frame_bytes_;
  const int64_t output_frame_bytes_;
  const int64_t history_frames_;  // The proto's H.
  const Timeline timeline_;
  const int64_t hop_;  // A call must start at a multiple of this.

  ByteHistory input_;
  int64_t max_chunk_bytes_ = 1000;  // The largest so far, which servers are known to take.
  int64_t first_needed_ = 0;        // The frame at which a new call would start.
  Filter base_;
  Filter last_short_filter_;  // The latest base with at most H taps.
  std::deque<Switch> switches_;
  int64_t delivered_frames_ = 0;
  int64_t samples_at_limit_ = 0;

  // Of the current call.
  int64_t call_start_ = 0;
  int64_t sent_bytes_ = 0;  // Counted from the stream's start.
  size_t sent_switches_ = 0;
  size_t announced_switches_ = 0;
  int64_t earlier_samples_at_limit_ = 0;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_REPLAY_H_
