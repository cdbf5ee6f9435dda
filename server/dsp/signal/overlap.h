// The "add" of overlap-add: output that is still being summed, addressed by frame index. One thread
// at a time.

#pragma once

#include <algorithm>
#include <cstdint>

#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

template <typename T>
class Overlap {
 public:
  // Holds the `capacity` frames from position() on.
  Overlap(int channel_count, int64_t capacity, int64_t position)
      : ring_(channel_count, RoundUp(capacity, 64)), position_(position) {}

  static int64_t BytesFor(int channel_count, int64_t capacity) {
    return PlanarBuffer<T>::BytesFor(channel_count, RoundUp(capacity, 64));
  }

  int64_t bytes() const { return BytesFor(channel_count(), ring_.capacity()); }
  int channel_count() const { return ring_.channel_count(); }
  // The next frame to be taken.
  int64_t position() const { return position_; }

  // Adds `count` samples from frame `first` on. Those before position() are too late, and dropped.
  void Add(int channel, int64_t first, const T* samples, int64_t count) {
    const int64_t late = std::max<int64_t>(0, position_ - first);
    if (late >= count) return;
    ForEachRun(first + late, count - late, [&](int64_t index, int64_t done, int64_t run) {
      kernels_->Add(samples + late + done, run, ring_[channel] + index);
    });
  }

  // Prepares for an Add to these frames.
  void Prefetch(int channel, int64_t first, int64_t count) {
    if (first < position_ || count <= 0) return;
    ForEachRun(first, count, [&](int64_t index, int64_t /*done*/, int64_t run) {
      dsp::Prefetch(ring_[channel] + index, run);
    });
  }

  // Moves the next frames to `out`.
  void Take(const Planar<T>& out) {
    ForEachRun(position_, out.frame_count, [&](int64_t index, int64_t done, int64_t run) {
      for (int c = 0; c < out.channel_count; ++c) {
        kernels_->Drain(ring_[c] + index, run, out[c] + done);
      }
    });
    next_ = IndexOf(position_ + out.frame_count);
    position_ += out.frame_count;
  }

  // Drops the frames before `frame`.
  void SkipTo(int64_t frame) {
    const int64_t count = std::min(frame - position_, ring_.capacity());
    ForEachRun(position_, count, [&](int64_t index, int64_t /*done*/, int64_t run) {
      for (int c = 0; c < ring_.channel_count(); ++c) std::fill_n(ring_[c] + index, run, T{0});
    });
    next_ = IndexOf(position_ + count);
    position_ = frame;
  }

  // Makes room for at least `capacity` frames, and keeps the sums so far. May allocate.
  void Reserve(int64_t capacity) {
    if (capacity <= ring_.capacity()) return;
    Overlap larger(ring_.channel_count(), capacity, position_);
    Take(larger.ring_.First(ring_.capacity()));
    *this = std::move(larger);
  }

 private:
  int64_t IndexOf(int64_t frame) const {
    const int64_t index = next_ + (frame - position_);
    return index >= ring_.capacity() ? index - ring_.capacity() : index;
  }

  // Calls `visit(index, done, run)` for the one or two runs of the ring that hold these frames.
  template <typename Visit>
  void ForEachRun(int64_t first, int64_t count, Visit visit) {
    const int64_t index = IndexOf(first);
    const int64_t unwrapped = std::min(count, ring_.capacity() - index);
    visit(index, 0, unwrapped);
    if (unwrapped < count) visit(0, unwrapped, count - unwrapped);
  }

  const SignalKernels<T>* kernels_ = &SignalKernels<T>::Best();
  PlanarBuffer<T> ring_;
  int64_t next_ = 0;  // Where in the ring frame position_ is.
  int64_t position_;
};

}  // namespace faltung::dsp
