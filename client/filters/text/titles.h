// The lines of words above a table. They may name its columns, and one of them may be a row of taps
// with a fault, which must not be skipped.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/common/notice.h"
#include "client/filters/text/number_scanner.h"

namespace faltung::filters {

// Whether a line with words, which comes before the table, is a faulty row of numbers and no title.
bool LooksLikeNumbers(std::span<const Token> tokens);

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
