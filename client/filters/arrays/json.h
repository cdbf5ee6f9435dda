// Reads a filter from JSON that has objects. A bare array is a list in brackets like any other, and
// is left to the text reader.

#pragma once

#include <absl/status/statusor.h>

#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

// Whether a text that begins with `start` opens with a bracket, and has a key in an object.
bool IsJsonWithObjects(std::string_view start);

// A list of objects that all have the same numbers is a table, with their keys as its headings. An
// object with the keys "0", "1" and so on, as pandas writes a column, is an array.
absl::StatusOr<FilterData> ReadJson(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters
