// Memory for samples: an owning, aligned Buffer and a Planar view of several channels.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace faltung::dsp {

// A cache line, and the widest vector that the kernels use.
inline constexpr size_t kAlignment = 64;

constexpr int64_t CeilDiv(int64_t value, int64_t divisor) {
  return (value + divisor - 1) / divisor;
}

constexpr int64_t RoundUp(int64_t value, int64_t multiple) {
  return CeilDiv(value, multiple) * multiple;
}

// From this size on, the kernel's work on a buffer's pages takes long enough to disturb other
// streams.
inline constexpr size_t kLargeBufferBytes = 512 << 10;

// Starts to load these values into the cache.
template <typename T>
void Prefetch(const T* values, int64_t count) {
  for (int64_t i = 0; i < count; i += kAlignment / sizeof(T)) {
    __builtin_prefetch(values + i);
    asm volatile("");  // GCC would drop a loop that only prefetches.
  }
}

// For Buffer.
void* AllocateZeroed(size_t bytes);
struct FreeZeroed {
  void operator()(void* memory) const;
  size_t bytes = 0;
};

// How much of the arena all buffers take together.
int64_t ArenaBytesInUse();

// A fixed number of values, zeroed at first and aligned for vectors. Move-only.
template <typename T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(int64_t size)
      : values_(size == 0 ? nullptr : static_cast<T*>(AllocateZeroed(size * sizeof(T))),
                {size * sizeof(T)}) {}

  // The memory that one of this size takes, with the allocator's share.
  static constexpr int64_t BytesFor(int64_t size) { return size * sizeof(T) + 2 * kAlignment; }

  T* data() { return values_.get(); }
  const T* data() const { return values_.get(); }
  T& operator[](int64_t index) { return values_.get()[index]; }
  const T& operator[](int64_t index) const { return values_.get()[index]; }
  int64_t size() const { return bytes() / static_cast<int64_t>(sizeof(T)); }
  int64_t bytes() const { return values_ ? static_cast<int64_t>(values_.get_deleter().bytes) : 0; }

 private:
  std::unique_ptr<T, FreeZeroed> values_;
};

// Frames held channel by channel, in memory that someone else owns. Pass it by reference: a copy
// of one that was just made stalls on store forwarding, which small chunks notice.
template <typename T>
struct Planar {
  T* data = nullptr;
  int64_t stride = 0;  // From one channel's first sample to the next one's.
  int channel_count = 0;
  int64_t frame_count = 0;

  T* operator[](int64_t channel) const { return data + channel * stride; }

  Planar Slice(int64_t first_frame, int64_t count) const {
    return {data + first_frame, stride, channel_count, count};
  }
  Planar Channels(int first, int count) const {
    return {(*this)[first], stride, count, frame_count};
  }
};

// Owns the memory behind a Planar. Every channel is aligned.
template <typename T>
class PlanarBuffer {
 public:
  PlanarBuffer(int channel_count, int64_t capacity)
      : channel_count_(channel_count),
        capacity_(capacity),
        stride_(StrideFor(capacity)),
        samples_(channel_count * stride_) {}

  static constexpr int64_t BytesFor(int channel_count, int64_t capacity) {
    return Buffer<T>::BytesFor(channel_count * StrideFor(capacity));
  }

  T* operator[](int channel) { return samples_.data() + channel * stride_; }
  const T* operator[](int channel) const { return samples_.data() + channel * stride_; }
  Planar<T> First(int64_t frame_count) {
    return {samples_.data(), stride_, channel_count_, frame_count};
  }

  int channel_count() const { return channel_count_; }
  int64_t capacity() const { return capacity_; }

 private:
  // The spare line keeps channels of a power-of-two length out of each other's cache sets.
  static constexpr int64_t StrideFor(int64_t capacity) {
    constexpr int64_t kLine = kAlignment / sizeof(T);
    return RoundUp(capacity, kLine) + kLine;
  }

  int channel_count_;
  int64_t capacity_;
  int64_t stride_;
  Buffer<T> samples_;
};

}  // namespace faltung::dsp
