// The second-order sections of the Audio EQ Cookbook, and the impulse response of a chain of them.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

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
  bool is_first_order = false;  // For a low-pass, high-pass or all-pass, which then has no width.
};

// (b0 + b1 / z + b2 / z^2) / (1 + a1 / z + a2 / z^2)
struct Biquad {
  // The band must lie below half the rate. Fails if the filter would not be stable.
  static absl::StatusOr<Biquad> For(const Band& band, double rate_hz);

  // `frequency` is in cycles per sample.
  double GainAt(double frequency) const;
  // The number of samples in which the ringing falls to 1/e.
  double TimeConstant() const;

  bool operator==(const Biquad&) const = default;

  double b0, b1, b2, a1, a2;
  double centre;  // The band's centre frequency, in cycles per sample.
};

// Filters `taps` with the chain, and cuts the ringing where that changes the response by less than
// 0.02 dB at every frequency from `lowest` up, in cycles per sample. Where the chain is more than
// 120 dB below its peak, the absolute error is as small as at -120 dB. `least_gain` is the lowest
// gain of `taps` themselves. Gives nothing if the result would be longer than `max_taps`.
std::optional<std::vector<double>> ApplyBiquads(std::span<const Biquad> chain,
                                                const std::vector<double>& taps, double least_gain,
                                                double lowest, int64_t max_taps);

}  // namespace faltung::filters
