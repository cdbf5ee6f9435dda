// Reads a filter from what numpy.savez and savez_compressed write: a zip archive of .npy files. Any
// other archive is named and refused.

#ifndef FALTUNG_CLIENT_FILTERS_ARRAYS_NPZ_H_
#define FALTUNG_CLIENT_FILTERS_ARRAYS_NPZ_H_

#include <absl/status/statusor.h>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

absl::StatusOr<FilterData> ReadNpz(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_ARRAYS_NPZ_H_
