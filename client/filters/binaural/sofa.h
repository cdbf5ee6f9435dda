// Reads SOFA files (AES69), in a child process.
//
// It uses HDF5 rather than libmysofa, whose own parser misreads valid files without an error: it
// gives noise for data that is compressed without shuffling, and drops delays that are not doubles.

#pragma once

#include <absl/status/statusor.h>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// Takes any HDF5 file, and refuses one that is not a SOFA set.
absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters
