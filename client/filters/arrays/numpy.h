// Reads a filter from NumPy's files.

#pragma once

#include <absl/status/statusor.h>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// Reads the one array that numpy.save writes.
absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options);

// Reads the zip archive of .npy files that numpy.savez writes. Any other zip is named and refused.
absl::StatusOr<FilterData> ReadNpz(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters
