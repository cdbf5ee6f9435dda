// Reads a filter from a MAT-file of version 4, 5 or 7.3, in a child process. The libraries are
// loaded only there, because HDF5 and what that needs would slow every command's start.

#pragma once

#include <absl/status/statusor.h>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

absl::StatusOr<FilterData> ReadMat(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters
