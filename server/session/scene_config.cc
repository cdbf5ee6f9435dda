#include "server/session/scene_config.h"

#include <absl/container/flat_hash_set.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "server/base/errors.h"

namespace faltung::session {
namespace {

absl::Status CheckFinite(std::string_view field, std::initializer_list<double> numbers) {
  if (std::ranges::all_of(numbers, [](double number) { return std::isfinite(number); })) {
    return absl::OkStatus();
  }
  return Invalid("{} is {}; it must be finite", field, fmt::join(numbers, ", "));
}

absl::Status CheckPerson(const Source& source, int64_t expected_bytes) {
  RETURN_IF_ERROR(CheckFinite("gain", {source.gain}));
  int64_t bytes = 0;
  for (const auto piece : source.samples) bytes += std::ssize(piece);
  if (bytes == 0 || bytes == expected_bytes) return absl::OkStatus();
  return Invalid(
      "samples has {} bytes, but frame_count and input_format call for {}; send that many, or none "
      "for silence",
      bytes, expected_bytes);
}

absl::Status CheckPerson(const Listener& listener, int64_t /*expected_bytes*/) {
  const auto [w, x, y, z] = listener.orientation;
  RETURN_IF_ERROR(CheckFinite("orientation", {w, x, y, z}));
  // Denormal numbers count as 0.
  if (std::ranges::none_of(listener.orientation, [](double part) { return std::isnormal(part); })) {
    return Invalid(
        "orientation is zero; leave it out, or set w to 1, for a head that is not turned");
  }
  for (const auto& [id, gain] : listener.gains) {
    if (!std::isfinite(gain)) return CheckFinite(fmt::format("the gain for source {}", id), {gain});
  }
  return absl::OkStatus();
}

template <typename Person>
absl::Status CheckPeople(std::string_view kind, const std::vector<Person>& people,
                         int64_t expected_bytes) {
  absl::flat_hash_set<uint64_t> ids(people.size());
  for (const Person& person : people) {
    const auto [x, y, z] = person.position;
    absl::Status status = CheckFinite("position", {x, y, z});
    status.Update(CheckPerson(person, expected_bytes));
    if (!ids.insert(person.id).second)
      status = Invalid("the id is repeated; list each {} once", kind);
    RETURN_IF_ERROR(About(kind, person.id, status));
  }
  return absl::OkStatus();
}

}  // namespace

int64_t SceneChunk::bytes() const {
  size_t total = sources.capacity() * sizeof(Source) + listeners.capacity() * sizeof(Listener);
  for (const Listener& listener : listeners) {
    total += listener.gains.capacity() * sizeof(listener.gains[0]);
  }
  return static_cast<int64_t>(total);
}

absl::Status Check(const SceneConfig& config) {
  if (config.bank.empty()) return Invalid("the config has no bank; set bank to the name of one");
  RETURN_IF_ERROR(CheckSampleRate(config.sample_rate_hz));
  if (config.tap_count < 0 || config.tap_count > kMaxResponseTaps) {
    return Invalid("tap_count is {}; it must be from 1 to {}, or 0 for the default",
                   config.tap_count, kMaxResponseTaps);
  }
  if (!std::isfinite(config.reference_distance_m) || config.reference_distance_m < 0) {
    return Invalid("reference_distance_m is {}; give a positive distance, or 0 for 1",
                   config.reference_distance_m);
  }
  RETURN_IF_ERROR(CheckFinite("room_gain", {config.room_gain}));
  RETURN_IF_ERROR(CheckNotNegative("chunk_frames_hint", config.chunk_frames_hint));
  RETURN_IF_ERROR(CheckNotNegative("max_pair_count", config.max_pair_count));
  if (!config.real_time) return absl::OkStatus();
  const std::initializer_list<std::pair<const char*, bool>> needs = {
      {"sample_rate_hz", config.sample_rate_hz == 0},
      {"chunk_frames_hint", config.chunk_frames_hint == 0},
      {"max_pair_count", config.max_pair_count == 0}};
  for (const auto& [field, is_missing] : needs) {
    if (!is_missing) continue;
    return Invalid(
        "real_time is set, but {} is 0; the reservation needs sample_rate_hz, chunk_frames_hint "
        "and max_pair_count",
        field);
  }
  return absl::OkStatus();
}

absl::Status Check(const SceneChunk& chunk, const SceneConfig& config) {
  if (chunk.frame_count < 1 || chunk.frame_count > kMaxSceneFrames) {
    return Invalid("frame_count is {}; it must be from 1 to {}", chunk.frame_count,
                   kMaxSceneFrames);
  }
  const int64_t bytes = chunk.frame_count * dsp::BytesPerSample(config.input_format);
  RETURN_IF_ERROR(CheckPeople("source", chunk.sources, bytes));
  return CheckPeople("listener", chunk.listeners, bytes);
}

absl::Status About(std::string_view subject, uint64_t number, const absl::Status& status) {
  if (!absl::IsInvalidArgument(status)) return status;
  return Invalid("{} {}: {}", subject, number, std::string(status.message()));
}

}  // namespace faltung::session
