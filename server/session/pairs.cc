#include "server/session/pairs.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace faltung::session {
namespace {

int PlaceOf(const absl::flat_hash_map<uint64_t, int>& places, uint64_t id) {
  const auto place = places.find(id);
  return place != places.end() ? place->second : -1;
}

template <typename Person>
void Index(const std::vector<Person>& people, absl::flat_hash_map<uint64_t, int>& places) {
  places.clear();
  for (int i = 0; i < std::ssize(people); ++i) places[people[i].id] = i;
}

}  // namespace

void Pairs::Advance(SceneChunk chunk) {
  std::swap(before_, now_);
  now_.chunk = std::move(chunk);
  Index(now_.chunk.sources, now_.sources);
  Index(now_.chunk.listeners, now_.listeners);
  sounding_.clear();
  for (int i = 0; i < std::ssize(now_.chunk.sources); ++i) {
    const Source& source = now_.chunk.sources[i];
    if (!source.samples.empty()) sounding_.push_back({i, PlaceOf(before_.sources, source.id)});
  }
}

void Pairs::ForEachSource(int64_t listener, Visit visit) {
  if (sounding_.empty()) return;
  const int listener_before = PlaceOf(before_.listeners, now_.chunk.listeners[listener].id);
  view_now_.Take(now_, listener);
  if (listener_before >= 0) view_before_.Take(before_, listener_before);

  for (int64_t i = 0; i < std::ssize(sounding_); ++i) {
    const Sounding source = sounding_[i];
    const bool is_new = listener_before < 0 || source.before < 0;
    if (view_now_.gain(source.now) == 0 && (is_new || view_before_.gain(source.before) == 0))
      continue;
    const PairState now = view_now_.StateOf(source.now, reference_distance_);
    visit(i, is_new ? now : view_before_.StateOf(source.before, reference_distance_), now);
  }
}

void Pairs::View::Take(const Indexed& scene, int64_t listener) {
  const Listener& self = scene.chunk.listeners[listener];
  const std::vector<Source>& sources = scene.chunk.sources;
  chunk_ = &scene.chunk;
  position_ = self.position;
  into_head_ = dsp::IntoHead(self.orientation);
  gains_.resize(sources.size());
  std::ranges::transform(sources, gains_.begin(), &Source::gain);
  for (const auto& [id, gain] : self.gains) {
    if (const int i = PlaceOf(scene.sources, id); i >= 0) gains_[i] = sources[i].gain * gain;
  }
  if (const int own = PlaceOf(scene.sources, self.id); own >= 0) gains_[own] = 0;
}

PairState Pairs::View::StateOf(int source, double reference_distance) const {
  const dsp::Vector3 offset = chunk_->sources[source].position - position_;
  const double distance = std::sqrt(Dot(offset, offset));
  const double gain = gains_[source];
  if (std::isinf(distance)) return {gain};
  const double loss = distance > reference_distance ? reference_distance / distance : 1;
  return {gain, {into_head_ * offset, gain * loss}};
}

}  // namespace faltung::session
