// Writes a bank as a SOFA set (AES69) of the convention SimpleFreeFieldHRIR.

#pragma once

#include <absl/status/status.h>

#include <string>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// The file has every bit of the taps and the directions. A bank has no distance, so the file says
// 1 m.
absl::Status ExportSofa(const FilterData& bank, const std::string& path);

}  // namespace faltung::filters
