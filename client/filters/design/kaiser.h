// Designs filters of linear phase by the window method, with Kaiser's window.
//
// Kaiser's formulas give a length and a window for an attenuation, but often miss it by a decibel
// or more. So each design is measured, and made longer until it meets the request.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <vector>

namespace faltung::filters {

enum class FilterKind { kLowPass, kHighPass, kBandPass, kBandStop };

struct DesignRequest {
  FilterKind kind = FilterKind::kLowPass;
  double rate_hz = 0;
  std::vector<double> cutoffs_hz;  // The middle of each transition band.
  double transition_hz = 0;
  // The stop bands are this far down, and the pass bands as close to a gain of 1.
  double attenuation_db = 80;
};

struct Design {
  std::vector<double> taps;  // An odd number of them, unless only an even one is short enough.
  double ripple_db = 0;      // The largest deviation from 0 dB in a pass band.
  double attenuation_db = 0;
};

// The result is at most 1.25 times as long as Kaiser's formula says. The request's numbers must be
// finite. An error names the flag of faltung filter design to change.
absl::StatusOr<Design> DesignFilter(const DesignRequest& request, int64_t max_taps);

}  // namespace faltung::filters
