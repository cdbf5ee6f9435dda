#include "client/filters/text/text_header.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxTitleLength = 4096;

// A comment or a title, and what the last pattern that matched it has captured.
class HeaderLine {
 public:
  explicit HeaderLine(std::string_view text) : text_(text.substr(0, kMaxLength)) {
    std::erase(text_, '"');
  }

  // Letter case plays no part. An N in the pattern captures a number.
  bool StartsWith(const std::string& pattern) {
    constexpr const char* kNumber = R"((\d+(?:[.,]\d+)?(?:e[-+]?\d+)?))";
    return Contains(text_, "(?i)^" + absl::StrReplaceAll(pattern, {{"N", kNumber}}), {&capture_});
  }

  std::string_view capture() const { return capture_; }
  double number() const {
    std::string digits(capture_);
    std::replace(digits.begin(), digits.end(), ',', '.');
    return std::min(1e18, std::strtod(digits.c_str(), nullptr));
  }
  int count() const { return static_cast<int>(std::min(1e9, number())); }
  std::string evidence() const { return "the header says " + Excerpt(capture_); }

 private:
  static constexpr size_t kMaxLength = 200;

  std::string text_;
  std::string_view capture_;
};

double RateForInterval(double seconds) {
  const double rate = seconds > 0 ? 1 / seconds : 0;
  return std::abs(rate - std::round(rate)) < 1e-6 * rate ? std::round(rate) : rate;
}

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

absl::Status TextHeader::Read(std::string_view text) {
  HeaderLine line(text);

  // faltung filter export
  const std::string rate = R"([#%/*; ]*(?:sampl(?:e|ing)[ _]?rate|fs)[:=,;\s]+N *)";
  if (line.StartsWith(rate + R"((?:hz\b|[,;\s]*$))")) sample_rate_hz = line.number();
  if (line.StartsWith(rate + R"(khz\b)")) sample_rate_hz = std::round(1000 * line.number());
  if (line.StartsWith("# channels: N *$")) channel_count = line.count();
  if (line.StartsWith("# inputs: N *$")) input_count = line.count();

  // REW
  if (line.StartsWith(R"(N\s*// sample interval)")) sample_rate_hz = RateForInterval(line.number());
  if (line.StartsWith(R"(N\s*// response length)")) tap_count = std::llround(line.number());
  if (line.StartsWith(R"([* ]*(freq(?:uency)? ?\(hz\)))") ||
      line.StartsWith(R"([* ]*(freq(?:uency)?)[,;\t])")) {
    not_taps = {NotTaps::Kind::kFrequencyResponse, line.evidence()};
  }
  if (line.StartsWith(R"(\* ir is normalised)")) is_normalized = true;
  if (line.StartsWith("filter settings file")) return NotFir();

  // GNU Radio
  if (line.StartsWith(R"(restype[,;\s]+iir)")) return NotFir();
  if (line.StartsWith(R"(restype[,;\s])")) is_gnu_radio = true;

  // Audacity
  if (line.StartsWith(R"(.*\b(values (?:on|in) db(?: scale)?)\b)")) {
    not_taps = {NotTaps::Kind::kDecibels, line.evidence()};
  }
  if (line.StartsWith(R"((?:.*\s)?N channels? \((?:mono|stereo)\))")) channel_count = line.count();
  if (line.StartsWith("length processed: N samples")) tap_count = std::llround(line.number());
  if (line.StartsWith("left and right channels on alternate lines"))
    has_alternating_channels = true;

  // sox
  if (line.StartsWith(R"(; channels N\s*$)")) channel_count = line.count();
  if (line.StartsWith(R"(; channels \d+\s*$)")) has_time_column = true;

  // MATLAB and Octave
  if (line.StartsWith(R"(N\s*\*$)")) scale = line.number();
  if (line.StartsWith(R"(10\^?[-+]?\d+ *(?:x|\xc3\x97))")) {
    return BadInput("this factor applies to the numbers below; save them with writematrix instead");
  }
  if (line.StartsWith("# (?:rows|columns): N *$")) {
    value_count = std::min(1e18, value_count.value_or(1) * line.number());
  }
  if (line.StartsWith(R"((?:sos matrix|biquad\d))")) return NotFir();
  if (line.StartsWith("% *coefficient format *: *(?:hex|binary)")) {
    return BadInput("the coefficients are not in decimal; export them with the format Decimal");
  }
  if (line.StartsWith("(?:# name:|numerator:)") && ++variable_count > 1) return SecondSet();
  if (line.StartsWith(
          R"(# type: ((?:\w+ )*(?:matrix|scalar|range|string|struct|cell)|double_range) *$)")) {
    const std::string_view type = line.capture();
    has_octave_pairs = Contains(type, "complex");
    if (!Matches(type, "(float )?(complex )?(matrix|scalar)")) {
      return BadInput("Octave's type {} is not a plain matrix; use save -ascii -double",
                      Excerpt(type));
    }
  }
  if (line.StartsWith("# ndims:")) {
    return BadInput("the array is not a plain matrix; use save -ascii -double");
  }
  return absl::OkStatus();
}

absl::Status SecondSet() {
  return BadInput(
      "a second set of numbers starts here; save the taps of one filter alone, or for an IIR "
      "filter its impulse response");
}

absl::Status NotFir() {
  return BadInput(
      "this is an IIR filter, with feedback, and Faltung takes FIR filters; export its impulse "
      "response instead");
}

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
