// Numbers in rows and columns, and how they become a filter's taps.

#ifndef FALTUNG_CLIENT_FILTERS_TABLE_TAP_TABLE_H_
#define FALTUNG_CLIENT_FILTERS_TABLE_TAP_TABLE_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/table/not_taps.h"

namespace faltung::filters {

struct TapTable {
  std::vector<double> real;  // Row by row.
  std::vector<double> imag;  // As many, or none.
  int64_t column_count = 1;
  bool may_be_one_list = false;  // Whether commas lead on from each row to the next.

  // What the file says about the numbers.
  std::vector<std::string> headings;  // One for each column, or none.
  int stated_channel_count = 0;
  std::optional<NotTaps> not_taps;

  int64_t row_count() const { return std::ssize(real) / column_count; }
};

// Swaps rows and columns.
void Transpose(TapTable& table);

// A column is a channel, with three exceptions: a single row is one channel, a first column that
// counts up evenly is dropped, and rows are channels if `channel_count` says so. That is the user's
// word, or 0. Without it, a table that holds something other than taps is refused. Complex taps
// become a matrix for I/Q streams.
absl::StatusOr<FilterData> ToFilter(TapTable table, int channel_count, const std::string& name);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TABLE_TAP_TABLE_H_
