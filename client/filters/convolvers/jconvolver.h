// Reads the .conf files of jconvolver and fconvolver, which list impulses for pairs of channels:
//
//   /convolver/new  2 2 256 100000
//   /impulse/read   1 1 0.5 0 0 0 1 hall.wav

#pragma once

#include <absl/status/statusor.h>

#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

// Whether a text that begins with `start` is such a file.
bool IsJconvolverText(std::string_view start);

absl::StatusOr<FilterData> ReadJconvolver(const SetUpText& file, const FilterFileOptions& options);

}  // namespace faltung::filters
