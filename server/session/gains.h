// The stage of a stream that applies wet_gain and dry_gain.

#pragma once

#include <cstdint>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/signal/history.h"

namespace faltung::session {

template <typename T>
class Gains {
 public:
  // The dry path is the history, `delay` frames late. One input reaches every output; several
  // reach one output each.
  Gains(const dsp::History<T>& history, double wet_gain, double dry_gain, int64_t delay);

  // Fades the dry path to another delay over these frames of output.
  void ChangeDelay(int64_t delay, dsp::Interval fade);

  // Turns the convolution's frames from `first_frame` on into the sum of the wet and the dry path.
  void Apply(int64_t first_frame, const dsp::Planar<T>& frames) const;

 private:
  void AddDry(int input, int64_t first_frame, int64_t count, T* out) const;

  const dsp::History<T>& history_;
  T wet_gain_;
  T dry_gain_;
  int64_t delay_;
  int64_t old_delay_;
  dsp::Interval fade_ = {0, 0};
};

}  // namespace faltung::session
