// Reads what numpy.save writes, from a file or from a member of an .npz archive.

#ifndef FALTUNG_CLIENT_FILTERS_ARRAYS_NPY_H_
#define FALTUNG_CLIENT_FILTERS_ARRAYS_NPY_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/common/input_file.h"
#include "client/filters/arrays/element.h"
#include "client/filters/filter_data.h"
#include "client/filters/table/tap_table.h"

namespace faltung::filters {

// Reads at least one byte, or none at the end.
using ByteSource = std::function<absl::StatusOr<size_t>(std::span<std::byte>)>;

struct NpyHeader {
  std::vector<int64_t> shape;
  std::string type_name;               // As numpy spells it, such as "<f8".
  std::optional<ElementType> element;  // Of a number or each of its parts, if we can read it.
  bool is_complex = false;
  bool is_column_major = false;
};

// The errors of these two follow the array's name. The shape must have been checked in between.
absl::StatusOr<NpyHeader> ReadNpyHeader(const ByteSource& source);
absl::StatusOr<TapTable> ReadNpyValues(const NpyHeader& header, const ByteSource& source);

absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_ARRAYS_NPY_H_
