// The geometry of a scene: how each source reaches each listener, in the current chunk and in the
// one before. It knows nothing of samples, except which sources have any. One thread at a time.

#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include <cstdint>
#include <vector>

#include "server/dsp/spatial/mixer.h"
#include "server/session/scene_config.h"

namespace faltung::session {

// A source and a listener at one end of a chunk's ramp.
struct PairState {
  double gain;           // The product of the two gains, which is what the room gets.
  dsp::Arrival arrival;  // With the loss over the distance too.
};

class Pairs {
 public:
  // `source` counts among the current chunk's sources that have samples.
  using Visit =
      absl::FunctionRef<void(int64_t source, const PairState& before, const PairState& now)>;

  explicit Pairs(double reference_distance) : reference_distance_(reference_distance) {}

  // The most memory that goes into keeping a chunk, both now and as the next one's predecessor.
  static int64_t BytesFor(const SceneChunk& chunk) { return 4 * chunk.bytes(); }

  // Takes a chunk that has been checked. Its samples are not read.
  void Advance(SceneChunk chunk);

  const SceneChunk& chunk() const { return now_.chunk; }

  // Visits the sources with samples that the current chunk's listener of this index can hear.
  void ForEachSource(int64_t listener, Visit visit);

 private:
  struct Indexed {
    SceneChunk chunk;
    // From an id to its place in the chunk.
    absl::flat_hash_map<uint64_t, int> sources;
    absl::flat_hash_map<uint64_t, int> listeners;
  };

  // One listener in one chunk.
  class View {
   public:
    void Take(const Indexed& scene, int64_t listener);
    double gain(int source) const { return gains_[source]; }
    PairState StateOf(int source, double reference_distance) const;

   private:
    const SceneChunk* chunk_ = nullptr;
    dsp::Vector3 position_;
    dsp::Matrix3 into_head_;
    std::vector<double> gains_;  // For each source, the product of the two gains.
  };

  // A source with samples, by its places in both chunks. `before` is -1 if the source is new.
  struct Sounding {
    int now;
    int before;
  };

  double reference_distance_;
  Indexed now_;
  Indexed before_;
  std::vector<Sounding> sounding_;
  View view_now_;
  View view_before_;
};

}  // namespace faltung::session
