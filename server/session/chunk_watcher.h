// Finds out how a stream's input is chunked, and says when a new plan is worth considering.

#ifndef FALTUNG_SERVER_SESSION_CHUNK_WATCHER_H_
#define FALTUNG_SERVER_SESSION_CHUNK_WATCHER_H_

#include <cstdint>

#include "server/dsp/partitioned/plan.h"

namespace faltung::session {

// What a chunk_frames_hint says, or `otherwise` for 0.
dsp::Chunking ChunkingFor(int64_t hint, dsp::Chunking otherwise = {});

class ChunkWatcher {
 public:
  ChunkWatcher(dsp::Chunking expected, int64_t tap_count);

  // The chunking to plan for.
  const dsp::Chunking& chunking() const { return chunking_; }

  // Notes a chunk of at least one frame that starts at `first_frame`. True means that chunking()
  // has changed, or that regular chunks have shifted against the frames at which they used to
  // start.
  bool Note(int64_t first_frame, int64_t frames);

 private:
  dsp::Chunking Observed() const;

  dsp::Chunking chunking_;
  int64_t phase_ = 0;  // Regular chunks start at this frame, modulo their size.

  // A verdict takes about as much work as a new plan would: so many chunks, or so many frames.
  // Each change doubles that, up to a point, so that no pattern makes the server plan all the time.
  int64_t window_frames_;
  int64_t backoff_factor_ = 1;

  int64_t chunk_count_ = 0;
  int64_t frame_count_ = 0;
  int64_t last_size_ = 0;
  int64_t repeats_ = 0;  // Of the last size, in a row.
};

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_CHUNK_WATCHER_H_
