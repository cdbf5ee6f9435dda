// Numbers in rows and columns, and how they become a filter's taps.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/table/not_taps.h"

namespace faltung::filters {

struct TapTable {
  std::vector<double> real;  // Row by row.
  std::vector<double> imag;  // As many as `real`, or none.
  int64_t column_count = 1;
  // Whether every row but the last ends in a separator, so that the rows may be one wrapped list.
  bool may_be_one_list = false;

  // What the file says about the numbers.
  std::vector<std::string> headings;  // One for each column, or none.
  int stated_channel_count = 0;
  std::optional<NotTaps> not_taps;

  int64_t row_count() const { return std::ssize(real) / column_count; }
  void DivideBy(double divisor);
  // Swaps rows and columns.
  void Transpose();
};

// The matrix that applies complex taps to a stream of I and Q.
FilterData ToIqMatrix(const Series& real, const Series& imag);

// A column is a channel, with three exceptions: a single row is one channel, a first column that
// counts up evenly is dropped, and rows are channels if the options' channel count says so. A table
// that holds something other than taps is refused, unless the options state a channel count.
// Complex taps become a matrix for I/Q streams. Errors start with `name`.
absl::StatusOr<FilterData> ToFilter(TapTable table, const FilterFileOptions& options,
                                    const std::string& name);

}  // namespace faltung::filters
