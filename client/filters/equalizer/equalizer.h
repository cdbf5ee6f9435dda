// Makes the filter that the settings of Equalizer APO describe. It has one channel, unless the
// settings treat channels differently.

#pragma once

#include <absl/status/statusor.h>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

// For text that has passed IsEqualizerText.
absl::StatusOr<FilterData> ReadEqualizer(const SetUpText& file, const FilterFileOptions& options);

}  // namespace faltung::filters
