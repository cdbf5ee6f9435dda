// What a scene is asked to do, and what it reports. The fields are those of the proto's messages of
// the same names, with the defaults filled in.

#pragma once

#include <absl/container/inlined_vector.h>
#include <absl/status/status.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "server/base/tenant.h"
#include "server/dsp/kernels/format_kernels.h"
#include "server/dsp/spatial/geometry.h"
#include "server/filter/info.h"

namespace faltung::session {

inline constexpr int64_t kMaxResponseTaps = 4096;
inline constexpr int64_t kMaxSceneFrames = 65'536;
// These bound what a chunk takes in memory once it is parsed.
inline constexpr size_t kMaxPeople = 4096;  // Sources, and as many listeners.
inline constexpr size_t kMaxGainEntries = 1 << 20;

struct SceneConfig {
  std::string bank;
  double sample_rate_hz = 0;
  dsp::SampleFormat input_format = dsp::SampleFormat::kF32;
  dsp::SampleFormat output_format = dsp::SampleFormat::kF32;
  int64_t tap_count = 0;
  double reference_distance_m = 1;
  std::string room;
  double room_gain = 1;
  int64_t chunk_frames_hint = 0;
  bool real_time = false;
  int64_t max_pair_count = 0;
  // Not in the proto. The tenant must outlive the scene's background work.
  Tenant* tenant = nullptr;
};

struct SceneInfo {
  filter::FilterInfo bank;
  std::optional<filter::FilterInfo> room;
  double sample_rate_hz = 0;
  int64_t tap_count = 0;
  int64_t tail_frame_count = 0;
  bool real_time = false;
};

struct Source {
  uint64_t id = 0;
  absl::InlinedVector<std::span<const std::byte>, 2> samples;  // In pieces, like a Chunk.
  dsp::Vector3 position;
  double gain = 1;
};

struct Listener {
  uint64_t id = 0;
  dsp::Vector3 position;
  std::array<double, 4> orientation = {1, 0, 0, 0};
  std::vector<std::pair<uint64_t, double>> gains;  // If an id is repeated, its last gain counts.
};

struct SceneChunk {
  // About how much memory the chunk takes, without its samples.
  int64_t bytes() const;

  int64_t frame_count = 0;
  std::vector<Source> sources;
  std::vector<Listener> listeners;
};

// Checks all that can be checked without the filters.
absl::Status Check(const SceneConfig& config);
// Checks all but the values of the samples. An error names the source or the listener.
absl::Status Check(const SceneChunk& chunk, const SceneConfig& config);

// Puts `subject`, such as "source 7", before the message of an error.
absl::Status About(std::string_view subject, uint64_t number, const absl::Status& status);

}  // namespace faltung::session
