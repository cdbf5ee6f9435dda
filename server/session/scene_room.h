// The room as one listener of a scene hears it: the default engine, on one channel of input. One
// thread at a time.

#pragma once

#include <cstdint>
#include <memory>

#include "server/dsp/signal/history.h"
#include "server/session/partitioned_engine.h"
#include "server/session/scene_config.h"

namespace faltung::session {

// Loads the room of a config whose rate is known, and fits it to that rate.
Task<BoundFilter> BindRoom(const SceneConfig& config, const Context& context);

template <typename T>
class SceneRoom {
 public:
  // Rooms with consecutive values of `number` spread their large transforms over time.
  static Task<std::unique_ptr<SceneRoom>> Make(BoundFilter filter, int64_t chunk_frames,
                                               int64_t number, const Context& context);

  // Filters the next frames of `input`, which is null for silence, and adds them to both `ears`.
  // `scratch` is as large as `ears`.
  void Add(const T* input, T gain, const dsp::Planar<T>& scratch, const dsp::Planar<T>& ears);

  double EstimateFrame(int64_t chunk_frames) const {
    return engine_->EstimateFrame(ChunkingFor(chunk_frames));
  }

 private:
  dsp::History<T> history_{1, 0};
  std::unique_ptr<PartitionedEngine<T>> engine_;
  int channel_count_ = 0;
  int64_t tap_count_ = 0;
  int64_t ringing_frames_ = 0;  // How much longer the input so far can be heard.
};

}  // namespace faltung::session
