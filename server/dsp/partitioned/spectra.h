// A filter, cut up by a plan and transformed. Its parts are immutable, so all streams and threads
// can share them, and so can all plans that have a part in common.

#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/plan.h"
#include "server/dsp/signal/taps.h"

namespace faltung::dsp {

// The first taps of each channel, to be applied directly.
template <typename T>
class DirectTaps {
 public:
  DirectTaps(const Taps& taps, int64_t count);

  static int64_t BytesFor(const Taps& taps, int64_t count);
  int64_t bytes() const { return bytes_; }

  // A channel's taps, without trailing zeros.
  std::span<const T> of(int channel) const {
    return {channels_[channel].data(), static_cast<size_t>(channels_[channel].size())};
  }

 private:
  std::vector<Buffer<T>> channels_;
  int64_t bytes_ = 0;
};

// The spectra of a level's partitions. They start at tap 0 whatever the level's offset is, so one
// set serves a block size as the head and as a later level.
template <typename T>
class Partitions {
 public:
  Partitions(const Taps& taps, const LevelPlan& level);

  // The most memory that making them takes.
  static int64_t BytesFor(const Taps& taps, const LevelPlan& level);
  int64_t bytes() const { return bytes_; }

  // How many partitions a channel has, up to its last one that is not all zero.
  int64_t count(int channel) const { return channels_[channel].size() / spectrum_size_; }
  // A channel's spectra, one after the other, each of BlockTransform::spectrum_size() values.
  const T* spectra(int channel) const { return channels_[channel].data(); }

 private:
  int64_t spectrum_size_;
  std::vector<Buffer<T>> channels_;
  int64_t bytes_ = 0;
};

template <typename T>
struct Spectra {
  // Makes all parts anew. `plan` must be one for this many taps.
  static Spectra Of(const Taps& taps, const Plan& plan);

  Plan plan;
  std::shared_ptr<const DirectTaps<T>> direct;  // If the plan has direct taps.
  std::vector<std::shared_ptr<const Partitions<T>>> levels;
};

}  // namespace faltung::dsp
