// What streams and scenes have in common in how they divide their work, and what they say of its
// cost. Times are nanoseconds by the engine's cost model.

#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

namespace faltung::session {

// Work that takes longer than this is heavy: a hand-over to another thread costs far less.
inline constexpr double kLightNanoseconds = 300'000;
// Heavy work stops after about this long, so that calls can take turns.
inline constexpr double kSliceNanoseconds = 3'000'000;
inline constexpr double kCodingNanosecondsPerSample = 0.3;

// The small objects of a stream or scene and of its call, and room for small messages.
inline constexpr int64_t kFixedBytes = 96 << 10;

// What a chunk takes on average.
struct ChunkEstimate {
  double nanoseconds;
  double bytes;  // Of the chunk and its answer together.
};

// The dsp::StartPoint::stagger for convolvers that are numbered consecutively. Multiples of the
// golden ratio are evenly spread, modulo 1, however many there are.
inline double Stagger(int64_t number) {
  return std::fmod(static_cast<double>(number) * std::numbers::phi, 1);
}

}  // namespace faltung::session
