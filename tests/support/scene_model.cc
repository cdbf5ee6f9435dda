#include "tests/support/scene_model.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/dsp/spatial/grid.h"

namespace faltung::testing {
namespace {

using Quaternion = std::array<double, 4>;

Quaternion Times(const Quaternion& a, const Quaternion& b) {
  return {a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
          a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
          a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
          a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0]};
}

template <typename Person>
const Person* Find(const std::vector<Person>& people, uint64_t id) {
  for (const Person& person : people) {
    if (person.id == id) return &person;
  }
  return nullptr;
}

void AddToEar(const Signal& sound, int ear, double gain, Signal& mix) {
  mix.resize(std::max(mix.size(), 2 * sound.size()));
  for (size_t k = 0; k < sound.size(); ++k) mix[2 * k + ear] += gain * sound[k];
}

}  // namespace

SceneModel::SceneModel(const session::SceneConfig& config, const dsp::Bank& bank,
                       std::vector<Signal> room)
    : config_(config),
      interpolator_(bank, {config.sample_rate_hz, config.tap_count}),
      room_(std::move(room)) {}

SceneModel::Pair SceneModel::PairOf(const session::Source& source,
                                    const session::Listener& listener) {
  Pair pair = {source.gain, {Signal(config_.tap_count), Signal(config_.tap_count)}};
  for (const auto& [id, gain] : listener.gains) {
    if (id == source.id) pair.gain = source.gain * gain;
  }
  const auto [x, y, z] = source.position - listener.position;
  const Quaternion& q = listener.orientation;
  const Quaternion seen = Times(Times({q[0], -q[1], -q[2], -q[3]}, {0, x, y, z}), q);
  const double d0 = config_.reference_distance_m;
  const double gain = pair.gain * d0 / std::max(d0, std::hypot(x, y, z));

  const dsp::Blend blend = dsp::NodesAround({seen[1], seen[2], seen[3]});
  dsp::PlanarBuffer<double> node(2, config_.tap_count);
  for (int i = 0; i < 3; ++i) {
    interpolator_.Write(dsp::DirectionOfNode(blend.corners[i]), node.First(config_.tap_count));
    for (int64_t k = 0; k < config_.tap_count; ++k) {
      for (const int ear : {0, 1}) pair.ears[ear][k] += gain * blend.weights[i] * node[ear][k];
    }
  }
  return pair;
}

Mixes SceneModel::Mix(const ModelChunk& now) {
  const int64_t frames = now.chunk.frame_count;
  Mixes mixes;
  for (const session::Listener& listener : now.chunk.listeners) {
    Signal& mix = mixes[listener.id] = ringing_[listener.id];
    Signal send(frames);
    for (size_t i = 0; i < now.samples.size(); ++i) {
      const session::Source& source = now.chunk.sources[i];
      if (source.id == listener.id || now.samples[i].empty()) continue;
      const session::Source* old_source = Find(before_.sources, source.id);
      const session::Listener* old_listener = Find(before_.listeners, listener.id);
      const Pair pair = PairOf(source, listener);
      const Pair old = old_source && old_listener ? PairOf(*old_source, *old_listener) : pair;
      Signal up = now.samples[i];
      Signal down = up;
      for (int64_t k = 0; k < frames; ++k) {
        up[k] *= static_cast<double>(k + 1) / static_cast<double>(frames);
        down[k] -= up[k];
        send[k] += old.gain * down[k] + pair.gain * up[k];
      }
      for (const int ear : {0, 1}) {
        AddToEar(Convolve(down, old.ears[ear]), ear, 1, mix);
        AddToEar(Convolve(up, pair.ears[ear]), ear, 1, mix);
      }
    }
    for (int ear = 0; ear < 2 && !room_.empty(); ++ear) {
      AddToEar(Convolve(send, room_[ear % room_.size()]), ear, config_.room_gain, mix);
    }
  }
  ringing_ = std::move(mixes);
  before_ = now.chunk;
  return Take(frames);
}

Mixes SceneModel::Tails() {
  const int64_t frames = std::max(config_.tap_count, room_.empty() ? 0 : std::ssize(room_[0])) - 1;
  return frames > 0 ? Take(frames) : Mixes();
}

Mixes SceneModel::Take(int64_t frames) {
  Mixes taken;
  for (auto& [id, mix] : ringing_) {
    mix.resize(std::max(std::ssize(mix), 2 * frames));
    taken[id].assign(mix.begin(), mix.begin() + 2 * frames);
    mix.erase(mix.begin(), mix.begin() + 2 * frames);
  }
  return taken;
}

}  // namespace faltung::testing
