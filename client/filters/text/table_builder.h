// Collects the tokens of a text file's numbers into a table, and refuses what could be misread.
// Its errors say what is wrong, and the caller says where.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>

#include "client/filters/reading.h"
#include "client/filters/table/tap_table.h"
#include "client/filters/text/number_scanner.h"

namespace faltung::filters {

class TableBuilder {
 public:
  explicit TableBuilder(const TapLimits& limits) : limits_(limits) {}

  bool has_begun() const { return !table_.real.empty() || depth_ > 0; }
  bool is_in_brackets() const { return depth_ > 0; }
  // The size of the table, without the row that is being read.
  int64_t row_count() const { return rows_; }
  int64_t column_count() const { return table_.column_count; }
  // How many numbers the row that is being read has so far.
  int64_t row_size() const { return row_size_; }

  // From now on, a row that lacks its last number gets a 0 there.
  void PadShortRows() { pads_short_rows_ = true; }

  // Takes the next token, which must not be a word.
  absl::Status Add(const Token& token);
  // Ends the row, unless brackets are open.
  absl::Status EndLine();

  absl::StatusOr<TapTable> Finish() &&;

 private:
  absl::Status AddNumber(const Token& token);
  absl::Status NoteSpelling(const Token& token);
  absl::Status EndRow();

  TapLimits limits_;
  TapTable table_;
  int64_t rows_ = 0;
  int64_t rows_with_final_separator_ = 0;
  int depth_ = 0;  // How many brackets are open.
  bool has_inner_brackets_ = false;
  bool pads_short_rows_ = false;

  int64_t row_size_ = 0;
  int64_t separators_ = 0;  // Since the row's last number, or since the row's start.
  int64_t indent_ = 0;      // Empty cells before the first row's numbers.
  bool follows_ellipsis_ = false;
  int64_t size_at_ellipsis_ = 0;  // How many numbers came before the last "...".

  char decimal_mark_ = 0;
  bool may_all_be_thousands_ = true;  // Whether all numbers with a mark look like 1,234.
  bool suggests_thousands_ = false;  // Whether there was an integer from 100 up, or a quoted comma.
};

}  // namespace faltung::filters
