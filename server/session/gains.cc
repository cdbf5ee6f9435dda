#include "server/session/gains.h"

#include <algorithm>
#include <array>
#include <utility>

#include "server/dsp/kernels/signal_kernels.h"

namespace faltung::session {
namespace {

constexpr int64_t kBatch = 1024;

}  // namespace

template <typename T>
Gains<T>::Gains(const dsp::History<T>& history, double wet_gain, double dry_gain, int64_t delay)
    : history_(history),
      wet_gain_(static_cast<T>(wet_gain)),
      dry_gain_(static_cast<T>(dry_gain)),
      delay_(delay),
      old_delay_(delay) {}

template <typename T>
void Gains<T>::ChangeDelay(int64_t delay, dsp::Interval fade) {
  if (delay == delay_) return;
  old_delay_ = std::exchange(delay_, delay);
  fade_ = fade;
}

template <typename T>
void Gains<T>::Apply(int64_t first_frame, const dsp::Planar<T>& frames) const {
  for (int c = 0; c < frames.channel_count; ++c) {
    if (wet_gain_ != 1)
      dsp::SignalKernels<T>::Best().Scale(wet_gain_, frames.frame_count, frames[c]);
    if (dry_gain_ == 0) continue;
    for (int64_t done = 0; done < frames.frame_count; done += kBatch) {
      AddDry(c % history_.channel_count(), first_frame + done,
             std::min(kBatch, frames.frame_count - done), frames[c] + done);
    }
  }
}

template <typename T>
void Gains<T>::AddDry(int input, int64_t first_frame, int64_t count, T* out) const {
  const auto& kernels = dsp::SignalKernels<T>::Best();
  alignas(dsp::kAlignment) std::array<T, kBatch> dry;
  history_.Read(input, first_frame - delay_, count, dry.data());
  if (const int64_t fading = std::min(count, fade_.end - first_frame); fading > 0) {
    alignas(dsp::kAlignment) std::array<T, kBatch> old;
    history_.Read(input, first_frame - old_delay_, fading, old.data());
    kernels.Crossfade(old.data(), first_frame - fade_.begin, fade_.end - fade_.begin, fading,
                      dry.data());
  }
  kernels.AddScaled(dry.data(), dry_gain_, count, out);
}

template class Gains<float>;
template class Gains<double>;

}  // namespace faltung::session
