// The default Engine: a Voice, which answers every frame at once, and a second one during a fade.

#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "server/dsp/signal/history.h"
#include "server/session/chunk_watcher.h"
#include "server/session/context.h"
#include "server/session/engine.h"
#include "server/session/voice.h"

namespace faltung::session {

template <typename T>
class PartitionedEngine final : public Engine<T> {
 public:
  // Makes the history as large as it needs. `stagger` is that of dsp::StartPoint.
  static Task<std::unique_ptr<PartitionedEngine>> Make(BoundFilter filter,
                                                       const StreamConfig& config, double stagger,
                                                       dsp::History<T>& history,
                                                       const Context& context);

  const dsp::Plan& plan() const { return voice_->plan(); }

  int64_t hop_size() const override { return 0; }
  void NoteChunk(int64_t frames) override;
  int64_t BeginRun(int64_t wanted) override;
  int64_t EndRun() override { return history_.end(); }
  void Render(const dsp::Planar<T>& out) override;
  Task<> Queue(BoundFilter filter, int64_t fade_frames) override;
  bool QueuesQuickly(const BoundFilter& filter) const override;
  bool switch_is_due() const override { return waiting_ != nullptr && outgoing_ == nullptr; }
  AppliedSwitch Switch() override;
  int64_t EndInput() override;
  double EstimateNanoseconds(int64_t frames) const override;
  double EstimateFrame(dsp::Chunking chunking) const override {
    return voice_->EstimateFrame(chunking);
  }

 private:
  PartitionedEngine(const StreamConfig& config, int64_t tap_count, double stagger,
                    dsp::History<T>& history, const Context& context);

  Task<std::unique_ptr<Voice<T>>> MakeVoice(BoundFilter filter, int64_t start_frame);
  void MixOutgoing(const dsp::Planar<T>& out);
  void Retire(std::unique_ptr<Voice<T>> voice);

  const Context& context_;
  dsp::History<T>& history_;
  Reservation history_memory_;
  int64_t history_frames_;  // How much past input a new filter gets.
  int64_t delay_;           // How far back an aligned dry path reads.
  double stagger_;
  ChunkWatcher watcher_;
  int64_t rendered_ = 0;

  std::unique_ptr<Voice<T>> voice_;

  std::unique_ptr<Voice<T>> outgoing_;  // During a fade only.
  dsp::Interval fade_;
  Reservation fade_memory_;
  std::optional<dsp::PlanarBuffer<T>> outgoing_frames_;

  std::unique_ptr<Voice<T>> waiting_;
  int64_t waiting_fade_frames_ = 0;
};

}  // namespace faltung::session
