// Reads a Xilinx coefficient file: statements such as "radix = 16;", and last "coefdata = ...;" or
// "memory_initialization_vector = ...;". What follows a semicolon on its line is a comment.

#pragma once

#include <absl/status/statusor.h>

#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

// Whether a text that begins with `start` is a coefficient file.
bool IsCoe(std::string_view start);

// Binary and hexadecimal numbers are two's complement, at the stated coefficient_width or else at
// the width of the longest. Integers are not scaled.
absl::StatusOr<FilterData> ReadCoe(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters
