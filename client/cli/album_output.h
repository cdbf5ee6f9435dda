// Deals the output of an album's signals out to its tracks. With --peak, all of it first waits in a
// temporary file, until the album's level is known.
//
// Take runs on a stream's thread, while the other methods run on the thread that reads the input.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "client/cli/track_output.h"
#include "client/cli/tracks.h"
#include "client/common/input_file.h"

namespace faltung::cli {

// Any thread may call these.
struct TrackListener {
  std::function<void(const Track&, int64_t frames_done, const OutputPlan&)> on_progress;
  // Called once for each track, when its output is in place or it has failed.
  std::function<void(const Track&, const absl::Status&)> on_end;
};

class AlbumOutput {
 public:
  // The arguments must outlive this object.
  AlbumOutput(const ApplyOptions& options, const Album& album, const TrackListener& listener)
      : options_(options), album_(album), listener_(listener) {}

  // Call this before any of the track's input is sent. Its output starts at this frame of the
  // signal's output, which is where the output of the track before it ends.
  absl::Status Begin(const Track& track, int64_t start_frame, OutputPlan plan);
  // Call this once that track's input has been read. After an error, its output is dropped.
  void EndInput(const absl::Status& status, audio::Metadata metadata);

  // Takes whole frames. Fails only if the album's last track has failed, so that the stream can
  // stop.
  absl::Status Take(std::span<const std::byte> bytes);
  int64_t frames_taken() const;
  // Leaves this many frames at the signal's end out. Call it before any of them arrive.
  void DropLast(int64_t frames);

  // Call this when the signal's stream has ended. If the stream has failed, this gives the first
  // track that lacks output, if any has begun. That track and the later ones are forgotten, without
  // on_end.
  const Track* EndSignal(const absl::Status& status);

  void Finish();

 private:
  struct Entry {
    const Track* track;
    int64_t start_frame;
    TrackOutput output;
    absl::Status status;
    int64_t frame_count = 0;  // So far.
    // With --peak: where its frames start in the temporary file, and their largest magnitude.
    int64_t spool_offset = 0;
    double peak = 0;
  };

  absl::Status Deal(std::span<const std::byte> bytes);
  absl::Status Keep(Entry& entry, std::span<const std::byte> bytes);
  // The frames that the first entry of `running_` still lacks. Unset if no later track has begun.
  std::optional<int64_t> FramesToNextTrack() const;
  // Ends the first entry of `running_`.
  void CloseTrack();
  absl::Status WriteSpooled(Entry& entry);

  const ApplyOptions& options_;
  const Album& album_;
  const TrackListener& listener_;

  mutable std::mutex mutex_;
  std::list<Entry> running_;          // The tracks that have begun, and may get more output.
  int64_t position_ = 0;              // The frames of the signal's output that have been dealt out.
  int64_t unwanted_frames_ = 0;       // As given to DropLast.
  std::vector<std::byte> held_back_;  // The newest frames, which are dropped if no more come.

  std::list<Entry> spooled_;
  int spool_descriptor_ = -1;
  std::optional<InputFile> spool_;
};

}  // namespace faltung::cli
