// What the comments and titles of a text file say about its taps.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/common/notice.h"
#include "client/filters/table/not_taps.h"
#include "client/filters/text/number_scanner.h"

namespace faltung::filters {

struct TextHeader {
  // Sets the fields that a comment or a title states. Fails if the line shows that the numbers
  // below cannot be read as one table.
  absl::Status Read(std::string_view text);

  double sample_rate_hz = 0;
  int channel_count = 0;
  int input_count = 0;
  std::optional<int64_t> tap_count;
  std::optional<double> value_count;
  bool is_normalized = false;
  double scale = 1;  // The common factor that MATLAB prints above the numbers.
  std::optional<NotTaps> not_taps;
  bool has_time_column = false;
  bool has_alternating_channels = false;  // Whether left and right take turns in one column.
  bool is_gnu_radio = false;
  bool has_octave_pairs = false;
  int variable_count = 0;
};

// The errors for an IIR filter, and for a file with more than one array.
absl::Status NotFir();
absl::Status SecondSet();

// Whether a line with words, which comes before the table, is a faulty row of numbers and no title.
bool LooksLikeNumbers(std::span<const Token> tokens);

// The lines of words above a table. They may name its columns, and one of them may be a row of taps
// with a fault, which must not be skipped.
class Titles {
 public:
  void AddTitle(int64_t line_number, std::string_view text, std::span<const Token> tokens);
  // A comment can name the columns too. `text` starts with the comment's mark, such as "#".
  void AddComment(std::string_view text);

  int64_t count() const { return count_; }
  Notice SkippedNotice() const;

  // The names of the columns, or none if neither of the last two lines has `column_count` cells.
  std::vector<std::string> Headings(int64_t column_count) const;

  // Fails if the last title looks like a faulty row of `column_count` numbers. The message starts
  // with "line N: ".
  absl::Status CheckLast(int64_t column_count) const;

 private:
  void AddCandidate(std::string_view text);

  int64_t count_ = 0;
  std::string first_;                    // An excerpt of the first title.
  std::vector<std::string> candidates_;  // The last two lines that may name the columns.

  // The last title, and what it consists of.
  std::string last_;
  int64_t last_line_number_ = 0;
  int64_t number_count_ = 0;
  int64_t word_count_ = 0;
  bool has_fraction_ = false;
};

}  // namespace faltung::filters
