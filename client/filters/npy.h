// Reads a filter from what numpy.save writes: one or two dimensions of real or complex numbers.

#ifndef FALTUNG_CLIENT_FILTERS_NPY_H_
#define FALTUNG_CLIENT_FILTERS_NPY_H_

#include <absl/status/statusor.h>

#include <string_view>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

inline constexpr std::string_view kNpyMagic = "\x93NUMPY";

absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_NPY_H_
