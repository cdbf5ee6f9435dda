// Makes the filter that a configuration of CamillaDSP describes, from its capture device's channels
// to those at the end of its pipeline.

#pragma once

#include <absl/status/statusor.h>

#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

// Whether a text that begins with `start` is such a configuration.
bool IsCamillaText(std::string_view start);

absl::StatusOr<FilterData> ReadCamilla(const SetUpText& file, const FilterFileOptions& options);

}  // namespace faltung::filters
