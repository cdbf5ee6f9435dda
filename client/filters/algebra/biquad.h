// The coefficients of an equalizer's bands, by the Audio EQ Cookbook.

#pragma once

#include <absl/status/statusor.h>

#include <vector>

#include "client/filters/algebra/section.h"

namespace faltung::filters {

// One band of a parametric equalizer.
struct Band {
  enum class Shape {
    kPeak,
    kLowPass,
    kHighPass,
    kBandPass,
    kLowShelf,
    kHighShelf,
    kNotch,
    kAllPass
  };
  enum class Width { kQ, kOctaves, kSlope };  // A slope of 1 is 12 dB per octave.

  bool is_shelf() const { return shape == Shape::kLowShelf || shape == Shape::kHighShelf; }
  bool has_gain() const { return is_shelf() || shape == Shape::kPeak; }
  bool is_flat() const { return has_gain() && gain_db == 0; }
  // The middle of the band, which for a shelf may differ from `hz`.
  double centre_hz() const;

  Shape shape = Shape::kPeak;
  double hz = 0;
  bool is_corner = false;  // Whether `hz` is where a shelf levels off, rather than its middle.
  double gain_db = 0;
  Width unit = Width::kQ;
  double width = 0;
  bool is_first_order = false;  // For a low-pass, high-pass, all-pass or shelf without a width.
};

// The band must lie below half the rate. Fails if the filter would not be stable.
absl::StatusOr<Section> SectionFor(const Band& band, double rate_hz);

// The bilinear transform of s^2 + s w / q + w^2, where `k` is w on the warped axis: tan(pi hz /
// rate).
std::vector<double> Resonance(double k, double q);

}  // namespace faltung::filters
