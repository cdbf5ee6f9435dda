// Checks the structure of a MAT-file of version 4 or 5 before libmatio reads it. That library
// believes the sizes that a file states, gives zeros for what is missing, ignores checksums, and
// unpacks the members of a struct or a cell merely to list them.

#ifndef FALTUNG_CLIENT_FILTERS_MAT_MAT_CHECK_H_
#define FALTUNG_CLIENT_FILTERS_MAT_MAT_CHECK_H_

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string_view>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// Version 4 has no signature. This gives the size of the variable that starts with these bytes, if
// they are a plausible header.
std::optional<int64_t> SizeOfMat4Variable(std::string_view start);

// Whether its variables fill it exactly. The error follows the file's name.
absl::Status CheckMat4(int descriptor);

// Takes constant memory, and unpacks no more than the limits could hold. A plain array that is over
// the limits is passed over, since it will not be read. The error follows the file's name.
absl::Status CheckMat5(int descriptor, const TapLimits& limits);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_MAT_MAT_CHECK_H_
