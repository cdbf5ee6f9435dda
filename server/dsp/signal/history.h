// A stream's recent input, addressed by frame index. It is the only input of every convolver, which
// is how a new one gets the past input. One thread at a time.

#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

// The frames from `begin` up to, but not including, `end`.
struct Interval {
  int64_t begin = 0;
  int64_t end = std::numeric_limits<int64_t>::max();
};

template <typename T>
class History {
 public:
  History(int channel_count, int64_t capacity) : ring_(channel_count, RoundUp(capacity, 64)) {}

  static int64_t BytesFor(int channel_count, int64_t capacity) {
    return PlanarBuffer<T>::BytesFor(channel_count, RoundUp(capacity, 64));
  }

  int channel_count() const { return ring_.channel_count(); }
  int64_t capacity() const { return ring_.capacity(); }

  // The number of frames that have been appended.
  int64_t end() const { return end_; }

  // Appends up to `frame_count` frames, at least one, and gives them to the caller to fill.
  Planar<T> Extend(int64_t frame_count) {
    const int64_t count = std::min(frame_count, capacity() - next_);
    const Planar<T> frames = ring_.First(capacity()).Slice(next_, count);
    end_ += count;
    next_ = next_ + count == capacity() ? 0 : next_ + count;
    return frames;
  }

  // Prepares for the next Extend.
  void Prefetch(int64_t frame_count) const {
    for (int c = 0; c < channel_count(); ++c) {
      dsp::Prefetch(ring_[c] + next_, std::min(frame_count, capacity() - next_));
    }
  }

  void AppendSilence(int64_t frame_count) {
    while (frame_count > 0) {
      const Planar<T> frames = Extend(frame_count);
      for (int c = 0; c < channel_count(); ++c) std::fill_n(frames[c], frames.frame_count, T{0});
      frame_count -= frames.frame_count;
    }
  }

  // Copies `count` samples from frame `first` on. Those that are outside `audible`, forgotten or
  // still to come read as zero.
  void Read(int channel, int64_t first, int64_t count, T* out, Interval audible = {}) const {
    const int64_t last = first + count;
    const int64_t from = std::clamp(std::max(audible.begin, end_ - capacity()), first, last);
    const int64_t to = std::clamp(std::min(audible.end, end_), from, last);
    std::fill(out, out + (from - first), T{0});
    std::fill(out + (to - first), out + count, T{0});
    if (from == to) return;
    int64_t index = next_ - (end_ - from);
    if (index < 0) index += capacity();
    const int64_t unwrapped = std::min(to - from, capacity() - index);
    out = std::copy_n(ring_[channel] + index, unwrapped, out + (from - first));
    std::copy_n(ring_[channel], to - from - unwrapped, out);
  }

  // Returns the samples that Read would give: in place if they lie in one run of the ring, and
  // otherwise in `copy`. A vector's width past their end may be loaded.
  const T* View(int channel, int64_t first, int64_t count, T* copy, Interval audible) const {
    int64_t index = next_ - (end_ - first);
    if (index < 0) index += capacity();
    if (first >= std::max(audible.begin, end_ - capacity()) &&
        first + count <= std::min(audible.end, end_) && index + count <= capacity()) {
      return ring_[channel] + index;
    }
    Read(channel, first, count, copy, audible);
    return copy;
  }

  // Makes room for at least `frame_count` frames, and keeps those that it has. May allocate.
  void Reserve(int64_t frame_count) {
    if (frame_count <= capacity()) return;
    PlanarBuffer<T> ring(channel_count(), RoundUp(frame_count, 64));
    for (int c = 0; c < channel_count(); ++c) Read(c, end_ - capacity(), capacity(), ring[c]);
    next_ = capacity();
    ring_ = std::move(ring);
  }

 private:
  PlanarBuffer<T> ring_;
  int64_t next_ = 0;  // Where in the ring frame end_ goes.
  int64_t end_ = 0;
};

}  // namespace faltung::dsp
