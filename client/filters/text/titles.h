// The lines of words above a table. They may name its columns, and one of them may be a row of taps
// with a fault, which must not be skipped.

#ifndef FALTUNG_CLIENT_FILTERS_TEXT_TITLES_H_
#define FALTUNG_CLIENT_FILTERS_TEXT_TITLES_H_

#include <absl/status/status.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/filters/text/number_scanner.h"

namespace faltung::filters {

// Whether a line with words, above all numbers, is rather a row of numbers with a fault.
bool LooksLikeNumbers(std::span<const Token> tokens);

class Titles {
 public:
  void AddTitle(int64_t line_number, std::string_view text, std::span<const Token> tokens);
  // A comment can name the columns too. `text` starts with its mark.
  void AddComment(std::string_view text);

  int64_t count() const { return count_; }
  // Says what was skipped.
  std::string Notice() const;

  // The names of the columns, or none if the last lines do not have as many.
  std::vector<std::string> Headings(int64_t column_count) const;

  // Fails if the last title is rather a row of such a table. The message starts with its line.
  absl::Status CheckLast(int64_t column_count) const;

 private:
  void AddCandidate(std::string_view text);

  int64_t count_ = 0;
  std::string first_;
  std::vector<std::string> candidates_;  // The last few lines without numbers.

  // Of the last title.
  std::string last_;
  int64_t last_line_number_ = 0;
  int64_t number_count_ = 0;
  int64_t word_count_ = 0;
  bool has_fraction_ = false;
};

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TEXT_TITLES_H_
