// Measures how far a symmetric filter is from 1 in its pass bands, and from 0 in its stop bands.

#pragma once

#include <algorithm>
#include <span>
#include <vector>

namespace faltung::filters {

// In cycles per sample, with both ends included.
struct IdealBand {
  double low;
  double high;
  bool passes;
};

// The largest error in any pass band and in any stop band, as linear gains.
struct BandErrors {
  double pass = 0;
  double stop = 0;

  double worst() const { return std::max(pass, stop); }
};

BandErrors MeasureBands(const std::vector<double>& taps, std::span<const IdealBand> bands);

}  // namespace faltung::filters
