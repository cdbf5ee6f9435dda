// Reads a filter from text, as docs/filter-files.md describes it: a table of numbers, and the
// headers and labels that the programs which write such tables put around them.

#pragma once

#include <absl/status/statusor.h>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

absl::StatusOr<FilterData> ReadFilterText(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters
