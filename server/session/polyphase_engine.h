// The Engine for a stream that changes its rate. It computes only the frames that are kept, and
// never multiplies by the zeros of upsampling. Short branches are dot products with the history,
// and long ones go through a PhaseVoice.

#pragma once

#include <cstdint>
#include <memory>

#include "server/dsp/rates/branches.h"
#include "server/dsp/rates/rate_change.h"
#include "server/dsp/signal/history.h"
#include "server/session/context.h"
#include "server/session/engine.h"
#include "server/session/phase_voice.h"

namespace faltung::session {

// About how many frames the largest buffer of a stream with a rate change holds.
int64_t PolyphaseBufferFrames(const StreamConfig& config, const BoundFilter& filter);

template <typename T>
class PolyphaseEngine final : public Engine<T> {
 public:
  // Makes the history as large as it needs. `stagger` is that of dsp::StartPoint.
  static Task<std::unique_ptr<Engine<T>>> Make(const BoundFilter& filter,
                                               const StreamConfig& config, dsp::RateChange rate,
                                               double stagger, dsp::History<T>& history,
                                               const Context& context);

  int64_t hop_size() const override { return 0; }
  void NoteChunk(int64_t frames) override;
  int64_t BeginRun(int64_t wanted) override;
  int64_t EndRun() override;
  void Render(const dsp::Planar<T>& out) override;
  int64_t EndInput() override { return filter_.tap_count() - 1; }
  double EstimateNanoseconds(int64_t frames) const override;
  double EstimateFrame(dsp::Chunking chunking) const override;

 private:
  PolyphaseEngine(BoundFilter filter, dsp::RateChange rate, const dsp::History<T>& history);

  Reservation memory_;
  BoundFilter filter_;
  dsp::RateChange rate_;
  const dsp::History<T>& history_;
  int64_t run_frames_;
  int64_t rendered_ = 0;

  // The taps are divided between these two, and either may be null.
  std::unique_ptr<PhaseVoice<T>> voice_;
  std::shared_ptr<const dsp::Branches<T>> branches_;
  double branch_nanoseconds_ = 0;  // The cost of the branches for each frame of output.
  dsp::Buffer<T> scratch_;
};

}  // namespace faltung::session
