// The Engine for a stream with `framing`: the textbook processor, and which filter each segment
// gets.

#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>

#include "server/dsp/signal/history.h"
#include "server/dsp/textbook/textbook.h"
#include "server/session/context.h"
#include "server/session/engine.h"
#include "server/session/framing.h"

namespace faltung::session {

template <typename T>
class FramedEngine final : public Engine<T> {
 public:
  // Makes the history as large as it needs. The config must have a framing.
  static Task<std::unique_ptr<Engine<T>>> Make(const BoundFilter& filter,
                                               const StreamConfig& config, dsp::History<T>& history,
                                               const Context& context);

  int64_t hop_size() const override { return hop_; }
  void NoteChunk(int64_t /*frames*/) override {}
  int64_t BeginRun(int64_t wanted) override;
  int64_t EndRun() override;
  void Render(const dsp::Planar<T>& out) override { processor_.Take(out); }
  Task<> Queue(BoundFilter filter, int64_t fade_frames) override;
  bool switch_is_due() const override { return unannounced_.has_value(); }
  AppliedSwitch Switch() override;
  int64_t EndInput() override;
  double EstimateNanoseconds(int64_t frames) const override;
  double EstimateFrame(dsp::Chunking chunking) const override;

 private:
  // The filter for the segments from `start` up to the next span's start.
  struct FilterSpan {
    int64_t start;
    std::shared_ptr<const dsp::WholeSpectrum<T>> spectrum;
    dsp::Routing routing;
  };

  FramedEngine(const StreamConfig& config, const Segmentation& segmentation, int output_count,
               dsp::History<T>& history, const Context& context);

  Task<> AddSpan(const BoundFilter& filter, int64_t start);
  void RetireFinishedSpan();
  static double SegmentNanoseconds(const FilterSpan& span);

  const Context& context_;
  dsp::History<T>& history_;
  Reservation history_memory_;
  Reservation processor_memory_;
  Framing framing_;
  int64_t history_frames_;
  int64_t hop_;
  dsp::TextbookProcessor<T> processor_;
  std::deque<FilterSpan> spans_;  // The first span has the next segment.
  std::optional<StreamInfo> unannounced_;
  // For retired filters: from a tap count to the frame at which that filter's tail ends.
  std::map<int64_t, int64_t> tail_ends_;
  std::optional<int64_t> input_end_;
};

}  // namespace faltung::session
