// One filter running in one stream. When the stream's chunks change, it moves to a better plan
// without a pause: a successor is built in the background, catches up with the history a little on
// every run, and then takes over. One thread at a time.

#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "server/dsp/partitioned/convolver.h"
#include "server/dsp/signal/history.h"
#include "server/session/bound_filter.h"
#include "server/session/context.h"

namespace faltung::session {

template <typename T>
class Voice {
 public:
  // The history that is passed to later calls must be large enough for the filter. A voice that
  // takes over from a `previous` one shares the spectra of past input with it where it can.
  static Task<std::unique_ptr<Voice>> Make(BoundFilter filter, dsp::Chunking chunking,
                                           dsp::StartPoint start_point, const Voice* previous,
                                           const Context& context);

  const BoundFilter& filter() const { return filter_; }
  const dsp::Plan& plan() const { return running_->convolver.plan(); }

  // Whether destroying the voice is quicker than waking a thread to do so.
  bool is_small() const {
    return running_->convolver.own_bytes() < kLargeBytes && successor_ == nullptr &&
           (filter_.loaded.retention == filter::Retention::kKeep ||
            filter_.loaded.taps->bytes() < kLargeBytes);
  }

  // For a voice that enters mid-stream: processes the past input, all at once.
  void Enter(const dsp::History<T>& history);

  // Asks for a plan that suits this chunking. The next chunk starts at the end of the history.
  void Replan(dsp::Chunking chunking, const dsp::History<T>& history);

  // How many of the `wanted` frames may be appended, now that all before have been rendered.
  int64_t BeginRun(int64_t wanted, const dsp::History<T>& history);
  // A further limit on the frames of a run, while this voice shares its input spectra with another.
  int64_t SharedRoom() const { return running_->convolver.SharedRoom(); }

  void Prefetch(const dsp::History<T>& history, int64_t frames) {
    running_->convolver.Prefetch(history, frames);
  }

  void Render(const dsp::History<T>& history, const dsp::Planar<T>& out) {
    running_->convolver.Render(history, out);
  }

  // By the cost model, in nanoseconds: a frame on average, a chunk, and Enter. Any chunk may
  // complete a block, so a chunk's estimate is at least that of the costliest block.
  double EstimateFrame(dsp::Chunking chunking) const {
    return running_->convolver.EstimateCost(chunking);
  }
  double EstimateNanoseconds(int64_t first_frame, int64_t frames) const;
  double EstimateEntry(int64_t frame) const { return running_->convolver.EstimateCatchUp(frame); }

 private:
  static constexpr auto kLargeBytes = static_cast<int64_t>(dsp::kLargeBufferBytes);

  struct Running {
    Reservation memory;
    dsp::Convolver<T> convolver;
  };
  struct Successor;

  static Task<std::unique_ptr<Running>> MakeConvolver(const BoundFilter& filter,
                                                      const dsp::Plan& plan,
                                                      const dsp::StartPoint& start_point,
                                                      const dsp::Convolver<T>* other);

  static Detached Build(std::shared_ptr<Successor> successor, BoundFilter filter, dsp::Plan plan,
                        dsp::StartPoint start_point);

  Voice(BoundFilter filter, dsp::StartPoint start_point, std::unique_ptr<Running> running,
        const Context& context);

  void StartSuccessor();
  void AdvanceSuccessor(int64_t frames, const dsp::History<T>& history);

  const Context& context_;
  BoundFilter filter_;
  dsp::StartPoint start_point_;
  std::unique_ptr<Running> running_;

  dsp::Chunking wanted_chunking_;
  bool wants_successor_ = false;  // Set while a Replan waits for the current successor to end.
  std::shared_ptr<Successor> successor_;

  // The last estimate is kept, because computing it costs a tenth as much as a small chunk.
  mutable std::optional<dsp::Chunking> estimated_chunking_;
  mutable double estimate_ = 0;
};

}  // namespace faltung::session
