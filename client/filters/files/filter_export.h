// Writes a filter to a file, bit for bit.

#pragma once

#include <absl/status/status.h>

#include <string>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// The extension chooses: text for .txt, .csv, .tsv, .dat and "-", and otherwise doubles in any
// container that can hold them. A bank is always SOFA.
absl::Status ExportFilter(const FilterData& filter, const std::string& path);

}  // namespace faltung::filters
