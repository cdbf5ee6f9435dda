#include "client/filters/text/titles.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxTitleLength = 4096;

// Spaces separate the cells only if nothing else does, and never separate a name from its unit.
std::vector<std::string> CellsOf(std::string_view text) {
  size_t mark = text.find_first_of("\t;|");
  if (mark == std::string_view::npos) mark = text.find(',');
  const std::string_view separator = mark == std::string_view::npos ? " " : text.substr(mark, 1);
  std::vector<std::string> cells;
  for (const std::string_view part : Split(text, separator)) {
    std::string cell(Trim(part));
    std::erase(cell, '"');
    if (separator == " " && !cells.empty() && cell.find_first_of("([") == 0) {
      cells.back() += ' ' + cell;
    } else if (separator != " " || !cell.empty()) {
      cells.push_back(cell);
    }
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

}  // namespace

bool LooksLikeNumbers(std::span<const Token> tokens) {
  constexpr std::string_view kNumberLike =
      R"((?i)[-+($#]*[.,]?\d[^a-z]*(e[-+]?\d+)?[a-z]?[^a-z]*|#.*|n/?a|null|none|[-?])";
  const auto first = std::find_if(tokens.begin(), tokens.end(), IsCell);
  const auto words = std::count_if(tokens.begin(), tokens.end(), IsWord);
  if (IsWord(*first))
    return Matches(first->text, kNumberLike) && 2 * words <= std::ssize(tokens) + 1;
  const bool has_fraction = first->text.find_first_of(".,eE") != std::string_view::npos;
  if (has_fraction && std::abs(first->value) < 1) return true;
  return words == 1 && (has_fraction || std::ssize(tokens) > 2);
}

void Titles::AddTitle(int64_t line_number, std::string_view text, std::span<const Token> tokens) {
  if (count_++ == 0) first_ = Excerpt(text);
  last_ = text.substr(0, kMaxTitleLength);
  last_line_number_ = line_number;
  number_count_ = word_count_ = 0;
  has_fraction_ = false;
  for (const Token& token : tokens) {
    word_count_ += IsWord(token) ? 1 : 0;
    if (token.kind != Token::Kind::kNumber) continue;
    ++number_count_;
    has_fraction_ |= token.value.real() != std::round(token.value.real());
  }
  if (!has_fraction_ && number_count_ < word_count_) AddCandidate(text);
}

void Titles::AddComment(std::string_view text) {
  AddCandidate(Trim(text.substr(std::min(text.find_first_not_of("#%*/"), text.size()))));
}

void Titles::AddCandidate(std::string_view text) {
  // A row of units may stand between the names and the numbers.
  if (candidates_.size() == 2) candidates_.erase(candidates_.begin());
  candidates_.emplace_back(text.substr(0, kMaxTitleLength));
}

Notice Titles::SkippedNotice() const {
  return Info("skipped {} of text above the numbers, from {} on", Count(count_, "line"), first_);
}

std::vector<std::string> Titles::Headings(int64_t column_count) const {
  std::vector<std::string> headings;
  for (const std::string& line : candidates_) {
    std::vector<std::string> cells = CellsOf(line);
    if (column_count == 1 && line.find_first_of("\t;|,") == std::string::npos) cells = {line};
    while (std::ssize(cells) > column_count && cells.front().empty()) cells.erase(cells.begin());
    if (std::ssize(cells) != column_count) continue;
    const bool are_units = !headings.empty() && cells.front().find_first_of("([") == 0;
    for (size_t i = 0; are_units && i < cells.size(); ++i) cells[i] = headings[i] + ' ' + cells[i];
    headings = std::move(cells);
  }
  return headings;
}

absl::Status Titles::CheckLast(int64_t column_count) const {
  if (number_count_ == 0) return absl::OkStatus();
  const std::vector<std::string> cells = CellsOf(last_);
  const bool fits = std::ssize(cells) == column_count;
  // One stray word, such as "about", before what would be a whole row. A setting has a colon or an
  // equals sign, or a name with a capital, and does not stand below the headings.
  const bool is_marked_row = word_count_ == 1 && number_count_ == column_count &&
                             last_.find_first_of(":=") == std::string::npos &&
                             !absl::ascii_isupper(last_.front());
  const bool is_below_headings = count_ > 1 && !Headings(column_count).empty();
  const bool is_row = has_fraction_
                          ? fits || (is_marked_row && (column_count > 1 || is_below_headings))
                          : is_below_headings && is_marked_row && column_count > 1;
  if (!is_row) return absl::OkStatus();
  return BadInput("line {}: {} is not a row of numbers; if it is a remark, start it with #",
                  last_line_number_, Excerpt(last_));
}

}  // namespace faltung::filters
