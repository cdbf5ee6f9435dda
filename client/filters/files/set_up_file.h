// Tells the formats of set-ups apart, and passes a file to its reader.

#pragma once

#include <absl/status/statusor.h>

#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

// Whether a text that begins with `start` is a set-up, even if only one that is refused by name.
bool IsSetUpText(std::string_view start);
// The same, but false for those.
bool IsReadableSetUp(std::string_view start);

// For a text that has passed IsSetUpText. Each notice names its file.
absl::StatusOr<FilterData> ReadSetUp(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters
