// A stable recursive filter, and the impulse response of several in series.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace faltung::filters {

// (b[0] + b[1] / z + ...) / (1 + a[1] / z + ...). Both lists have one length, which is 3 for a
// biquad.
struct Section {
  // Divides by a[0]. Fails if the filter is unstable, or of an order above 100.
  static absl::StatusOr<Section> From(std::vector<double> b, std::vector<double> a);

  // `frequency` is in cycles per sample.
  double GainAt(double frequency) const;

  std::vector<double> b;
  std::vector<double> a;
  double time_constant = 0;  // The number of samples in which the ringing falls to 1/e.
  // Where the gain may have a narrow dip, in cycles per sample. If unset, that may be anywhere.
  std::optional<double> centre;
};

// Filters the samples in place.
void RunSections(std::span<const Section> sections, std::vector<double>& samples);

// Filters `taps` with the sections, and cuts the ringing where that changes the response by a share
// of less than `tolerance` at every frequency from `lowest` up, in cycles per sample. Where the
// sections are more than 120 dB below their peak, the absolute error is as small as at -120 dB. The
// tolerance is for taps whose own gain is at least 1. Gives nothing if the result would be longer
// than `max_taps`.
std::optional<std::vector<double>> ApplySections(std::span<const Section> sections,
                                                 const std::vector<double>& taps, double tolerance,
                                                 double lowest, int64_t max_taps);

}  // namespace faltung::filters
