// A filter, cut up by a plan and transformed. Immutable, so all streams and threads can share one.

#ifndef FALTUNG_SERVER_DSP_SPECTRA_H_
#define FALTUNG_SERVER_DSP_SPECTRA_H_

#include <cstdint>
#include <span>
#include <vector>

#include "server/dsp/buffer.h"
#include "server/dsp/plan.h"
#include "server/dsp/taps.h"

namespace faltung::dsp {

template <typename T>
class Spectra {
 public:
  // `plan` must be one for this many taps.
  Spectra(const Taps& taps, Plan plan);

  // The most memory that making them takes.
  static int64_t BytesFor(const Taps& taps, const Plan& plan);

  const Plan& plan() const { return plan_; }
  int64_t bytes() const { return bytes_; }

  // The taps that are applied directly. Empty where they are all zero.
  std::span<const T> direct_taps(int channel) const {
    return {direct_[channel].data(), static_cast<size_t>(direct_[channel].size())};
  }

  // A level's spectra in tiles, a slot for each partition. Null where its taps are all zero.
  const T* tiles(size_t level, int channel) const { return levels_[level][channel].data(); }

 private:
  Plan plan_;
  std::vector<Buffer<T>> direct_;
  std::vector<std::vector<Buffer<T>>> levels_;
  int64_t bytes_ = 0;
};

}  // namespace faltung::dsp

#endif  // FALTUNG_SERVER_DSP_SPECTRA_H_
