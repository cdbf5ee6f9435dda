// What a scene must give, by direct convolution of each pair in double, as the proto's Mix states
// it. It shares with the server only the bank's responses in the time domain.

#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "server/dsp/spatial/interpolator.h"
#include "server/session/scene_config.h"
#include "tests/support/reference.h"

namespace faltung::testing {

// A chunk, with its sources' samples beside it. Those are empty for silence.
struct ModelChunk {
  session::SceneChunk chunk;
  std::vector<Signal> samples;
};

// Interleaved stereo, by the listeners' ids.
using Mixes = std::map<uint64_t, Signal>;

class SceneModel {
 public:
  // The config has its rate and its tap_count. `room` has the taps of each channel, if any.
  SceneModel(const session::SceneConfig& config, const dsp::Bank& bank, std::vector<Signal> room);

  Mixes Mix(const ModelChunk& now);
  Mixes Tails();

 private:
  struct Pair {
    double gain;
    std::array<Signal, 2> ears;
  };

  Pair PairOf(const session::Source& source, const session::Listener& listener);
  Mixes Take(int64_t frames);

  session::SceneConfig config_;
  dsp::Interpolator interpolator_;
  std::vector<Signal> room_;
  session::SceneChunk before_;
  Mixes ringing_;
};

}  // namespace faltung::testing
