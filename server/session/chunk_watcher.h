// Finds out how a stream's input is chunked, and says when a new plan is worth considering.

#pragma once

#include <cstdint>

#include "server/dsp/partitioned/plan.h"

namespace faltung::session {

// The chunking that a chunk_frames_hint stands for, or `otherwise` for a hint of 0.
dsp::Chunking ChunkingFor(int64_t hint, dsp::Chunking otherwise = {});

class ChunkWatcher {
 public:
  ChunkWatcher(dsp::Chunking expected, int64_t tap_count);

  // The chunking to plan for.
  const dsp::Chunking& chunking() const { return chunking_; }

  // Notes a chunk of at least one frame that starts at `first_frame`. True means that chunking()
  // has changed, or that regular chunks now start at other frames.
  bool Note(int64_t first_frame, int64_t frames);

 private:
  dsp::Chunking Observed() const;

  dsp::Chunking chunking_;
  int64_t phase_ = 0;  // Regular chunks start at this frame, modulo their size.

  // The watcher observes a window of chunks or frames between two plans, so that planning never
  // costs more than filtering. Each new plan doubles the window, up to a limit.
  int64_t window_frames_;
  int64_t backoff_factor_ = 1;

  int64_t chunk_count_ = 0;
  int64_t frame_count_ = 0;
  int64_t last_size_ = 0;
  int64_t repeats_ = 0;  // How many chunks in a row have had last_size_.
};

}  // namespace faltung::session
