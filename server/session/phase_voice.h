// The long branches of a rate change: a Voice for the phase matrix, with the input dealt out to its
// channels and its channels gathered into the output. It is a part of PolyphaseEngine, and its
// methods mean what Engine's do. One thread at a time.

#pragma once

#include <cstdint>
#include <memory>

#include "server/dsp/rates/rate_change.h"
#include "server/dsp/signal/history.h"
#include "server/session/chunk_watcher.h"
#include "server/session/context.h"
#include "server/session/voice.h"

namespace faltung::session {

template <typename T>
class PhaseVoice {
 public:
  // `input` must outlive the voice. `chunking` counts input frames, and `stagger` as in
  // dsp::StartPoint.
  static Task<std::unique_ptr<PhaseVoice>> Make(const BoundFilter& filter, dsp::RateChange rate,
                                                dsp::Chunking chunking, double stagger,
                                                const dsp::History<T>& input,
                                                const Context& context);

  // The input must hold this many frames.
  int64_t input_frames_needed() const;

  void NoteChunk(int64_t frames);
  int64_t BeginRun(int64_t wanted);
  void EndRun();
  void Render(const dsp::Planar<T>& out);
  double EstimateNanoseconds(int64_t frames) const;
  // The average nanoseconds for a period, in chunks of `periods`.
  double EstimatePeriod(dsp::Chunking periods) const;

 private:
  PhaseVoice(std::unique_ptr<Voice<T>> voice, int output_count, dsp::RateChange rate,
             dsp::Chunking chunking, const dsp::History<T>& input);

  static int64_t BytesFor(const BoundFilter& matrix, int output_count, const dsp::RateChange& rate);

  // The first input frame of a period.
  int64_t StartOf(int64_t period) const { return first_start_ + period * period_inputs_; }
  // How many new periods are complete after `frames` more frames of input.
  int64_t PeriodsIn(int64_t frames) const {
    return (input_.end() + frames - StartOf(history_.end())) / period_inputs_;
  }
  void GatherPeriods();

  Reservation path_memory_;
  Reservation buffer_memory_;
  const dsp::History<T>& input_;
  int64_t period_inputs_;
  int64_t period_outputs_;
  int64_t first_start_;
  std::unique_ptr<Voice<T>> voice_;
  int64_t max_block_;
  ChunkWatcher watcher_;

  // In these two buffers, one frame stands for one period.
  dsp::History<T> history_;
  dsp::PlanarBuffer<T> phases_;
  int64_t gathered_periods_ = 0;

  dsp::Buffer<T> scratch_;  // For input that wraps around its ring.
  dsp::PlanarBuffer<T> gathered_;
  dsp::Planar<T> ready_;  // The part of gathered_ that has not been rendered yet.
};

}  // namespace faltung::session
