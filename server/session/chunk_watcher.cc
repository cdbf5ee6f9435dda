#include "server/session/chunk_watcher.h"

#include <algorithm>
#include <bit>

namespace faltung::session {
namespace {

constexpr int64_t kWindowChunks = 16;
constexpr int64_t kMinWindowFrames = 65536;
constexpr int64_t kMaxBackoffFactor = 16;
// Larger chunks all get the same plan.
constexpr int64_t kMaxChunkFrames = int64_t{1} << 24;

}  // namespace

dsp::Chunking ChunkingFor(int64_t hint, dsp::Chunking otherwise) {
  return hint > 0 ? dsp::Chunking{std::min(hint, kMaxChunkFrames), true} : otherwise;
}

ChunkWatcher::ChunkWatcher(dsp::Chunking expected, int64_t tap_count)
    : chunking_(expected), window_frames_(std::max(kMinWindowFrames, tap_count)) {}

bool ChunkWatcher::Note(int64_t first_frame, int64_t frames) {
  ++chunk_count_;
  frame_count_ += frames;
  repeats_ = frames == last_size_ ? repeats_ + 1 : 1;
  last_size_ = frames;
  if (chunk_count_ < backoff_factor_ * kWindowChunks &&
      frame_count_ < backoff_factor_ * window_frames_) {
    return false;
  }

  const dsp::Chunking seen = Observed();
  const int64_t phase = seen.regular ? first_frame % seen.frames : 0;
  chunk_count_ = 0;
  frame_count_ = 0;
  // The mean of irregular chunks wanders, and a factor of two makes little difference.
  const bool is_near = !seen.regular && !chunking_.regular && seen.frames <= 2 * chunking_.frames &&
                       chunking_.frames <= 2 * seen.frames;
  if (is_near || (seen == chunking_ && phase == phase_)) return false;
  chunking_ = seen;
  phase_ = phase;
  backoff_factor_ = std::min(2 * backoff_factor_, kMaxBackoffFactor);
  return true;
}

dsp::Chunking ChunkWatcher::Observed() const {
  // One large chunk can fill a window. It says little about the next, unless its size was expected.
  const bool is_expected = chunking_ == dsp::Chunking{last_size_, true};
  if ((repeats_ > 1 || is_expected) && 4 * repeats_ >= 3 * chunk_count_) return {last_size_, true};
  // Powers of two, so that streams come to share plans and spectra.
  return {static_cast<int64_t>(std::bit_floor<uint64_t>(frame_count_ / chunk_count_)), false};
}

}  // namespace faltung::session
