// The speaker layouts that can be played on headphones, and HeSuVi's files for them. Such a filter
// is a matrix from the speakers, in WAV's order, to the left and the right ear.

#pragma once

#include <absl/status/statusor.h>

#include <array>
#include <string_view>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

struct Speaker {
  std::string_view name;
  double azimuth;                      // In degrees, counter-clockwise from the front.
  std::array<int, 2> hesuvi_channels;  // The channels of a HeSuVi file for the left and right ear.
};

// The layout's speakers in WAV's order. The LFE stands where the centre does.
std::vector<Speaker> SpeakersOf(SpeakerLayout layout);

// Makes the matrix from 14 channels in HeSuVi's order, or from the first 7 of a symmetric set.
absl::StatusOr<FilterData> FromHesuvi(const FilterData& file, SpeakerLayout layout);

}  // namespace faltung::filters
