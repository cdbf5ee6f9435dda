// A set of head-related impulse responses, as it was registered.

#pragma once

#include <cstdint>
#include <span>

namespace faltung::dsp {

inline constexpr int kEars = 2;

// A view of values that someone else owns.
struct Bank {
  int64_t direction_count() const { return std::ssize(angles) / 2; }
  int64_t tap_count() const { return std::ssize(taps) / kEars / direction_count(); }

  std::span<const double> angles;  // Azimuth and elevation of each direction, in degrees.
  std::span<const double> taps;    // One response after another, with the ears interleaved.
  double sample_rate_hz;
};

// The rate and the length at which a scene uses a bank's responses.
struct ResponseFormat {
  double sample_rate_hz;
  int64_t tap_count;
};

}  // namespace faltung::dsp
