// Finds the sample to blame once a vector check has failed.

#pragma once

#include <cmath>
#include <cstdint>

#include "server/dsp/memory/buffer.h"

namespace faltung::session {

struct SampleAt {
  int64_t frame = 0;
  int channel = 0;
  double value = 0;
};

// The first sample, in interleaved order, that is NaN or infinite as a `Stored`.
template <typename Stored, typename T>
SampleAt FindNonFinite(const dsp::Planar<T>& frames) {
  for (int64_t frame = 0; frame < frames.frame_count; ++frame) {
    for (int channel = 0; channel < frames.channel_count; ++channel) {
      const T value = frames[channel][frame];
      if (!std::isfinite(static_cast<Stored>(value))) return {frame, channel, value};
    }
  }
  return {};
}

}  // namespace faltung::session
