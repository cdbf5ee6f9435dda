// The stage of a stream that convolves and switches filters. Its input is the stream's history:
//
//   append BeginRun() frames to the history;
//   EndRun() says up to where the output is final;
//   Render() all of that, in pieces of any size;
//   repeat.
//
// Everything else is called between runs. One thread at a time. Making an engine and Queue are
// tasks for a pool; nothing else waits.

#pragma once

#include <algorithm>
#include <cstdint>

#include "server/base/task.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/plan.h"
#include "server/session/bound_filter.h"
#include "server/session/config.h"

namespace faltung::session {

// Every stream keeps at least this much of its input.
inline constexpr int64_t kMinHistoryFrames = 8192;

// How much past input a stream gives to a filter that it switches to; the proto calls this H.
// `tap_count` is that of the stream's first filter.
inline int64_t HistoryFrames(const StreamConfig& config, int64_t tap_count) {
  return std::max({kMinHistoryFrames, tap_count, config.history_frame_count});
}

// A switch that has taken effect.
struct AppliedSwitch {
  StreamInfo info;
  int64_t fade_frames;  // The length of the dry path's fade, from the next frame of output on.
};

template <typename T>
class Engine {
 public:
  virtual ~Engine() = default;

  // The hop size of `framing`, or 0.
  virtual int64_t hop_size() const = 0;

  // A chunk of this many frames is about to be appended.
  virtual void NoteChunk(int64_t frames) = 0;

  // How many of the `wanted` frames to append next: at least one.
  virtual int64_t BeginRun(int64_t wanted) = 0;
  virtual int64_t EndRun() = 0;
  virtual void Render(const dsp::Planar<T>& out) = 0;

  // Prepares a switch, which replaces any switch that is waiting. An engine that cannot switch
  // overrides none of the next four methods.
  virtual Task<> Queue(BoundFilter /*filter*/, int64_t /*fade_frames*/) {
    co_return absl::InternalError("this stream cannot switch");
  }
  // Whether Queue may be tried on the event loop, with Fetch::kCacheOnly.
  virtual bool QueuesQuickly(const BoundFilter& /*filter*/) const { return false; }

  // A switch that is due must be made before the next run.
  virtual bool switch_is_due() const { return false; }
  virtual AppliedSwitch Switch() { return {}; }

  // Only silence will be appended from now on. Gives the number of frames in the full tail,
  // before any downsampling.
  virtual int64_t EndInput() = 0;

  // Roughly how long the switch that is due takes, or else the next `frames` frames of input.
  virtual double EstimateNanoseconds(int64_t frames) const = 0;
  // The average nanoseconds for a frame of input in such chunks, with the newest filter alone.
  virtual double EstimateFrame(dsp::Chunking chunking) const = 0;
};

}  // namespace faltung::session
