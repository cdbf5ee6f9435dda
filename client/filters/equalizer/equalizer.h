// Makes the filter that an equalizer's settings describe. It has one channel, unless the settings
// treat channels differently.

#pragma once

#include <absl/status/statusor.h>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

// For text that has passed IsEqualizerText.
absl::StatusOr<FilterData> ReadEqualizer(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters
