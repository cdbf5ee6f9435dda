#include "client/filters/text/coe.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"
#include "client/filters/table/tap_table.h"
#include "client/filters/text/number_scanner.h"

namespace faltung::filters {
namespace {

enum class Keyword { kOther, kRadix, kWidth, kData };

struct Statement {
  Keyword keyword;
  std::string_view value;  // To the end of the line.
};

// Gives nothing unless the text starts with a name and an equals sign.
std::optional<Statement> ParseStatement(std::string_view text) {
  const size_t equals = text.substr(0, 100).find('=');
  if (equals == std::string_view::npos) return std::nullopt;
  const std::string name = absl::AsciiStrToLower(std::string(Trim(text.substr(0, equals))));
  if (!Matches(name, R"(\w+)")) return std::nullopt;
  Keyword keyword = Keyword::kOther;
  if (name == "radix" || name == "memory_initialization_radix") keyword = Keyword::kRadix;
  if (name == "coefficient_width" || name == "coef_width") keyword = Keyword::kWidth;
  if (name == "coefdata" || name == "memory_initialization_vector") keyword = Keyword::kData;
  return Statement{keyword, Trim(text.substr(equals + 1))};
}

// The statement after the next semicolon, if it has a known keyword. Other text there is a comment.
std::optional<Statement> NextOnLine(std::string_view text) {
  const size_t end = text.find(';');
  if (end == std::string_view::npos) return std::nullopt;
  const std::optional<Statement> next = ParseStatement(text.substr(end + 1));
  return next && next->keyword != Keyword::kOther ? next : std::nullopt;
}

// One number alone is a usual comment, which counts the taps.
bool IsListOfNumbers(std::string_view text) {
  return Matches(text, R"([-+.,; \t[:xdigit:]]*)") && Contains(text, R"(\d.*[,;])");
}

class CoeReader {
 public:
  explicit CoeReader(const FilterFileOptions& options) : options_(options) {}

  absl::StatusOr<FilterData> Read(LineReader& lines) && {
    RETURN_IF_ERROR(
        lines.ForEachLine([&](const Line& line) { return AtLine(line.number, TakeLine(line)); }));
    RETURN_IF_ERROR(Prefixed(lines.name() + " ", Finish()));
    ASSIGN_OR_RETURN(FilterData filter, ToFilter({std::move(values_)}, options_, lines.name()));
    if (!bit_patterns_.empty() && width_ == 0) {
      filter.notices.push_back(Info(
          "there is no coefficient_width, so the numbers are taken as two's complement of {} bits",
          Width()));
    }
    return filter;
  }

 private:
  int64_t count() const { return std::ssize(values_) + std::ssize(bit_patterns_); }
  int Width() const { return width_ != 0 ? width_ : digit_count_ * (radix_ == 16 ? 4 : 1); }

  absl::Status TakeLine(const Line& line) {
    if (line.is_first_piece) skips_rest_of_line_ = false;
    if (skips_rest_of_line_) return absl::OkStatus();
    const auto [text, comment] = SplitComment(line.text, line.is_first_piece);
    skips_rest_of_line_ = comment.has_value();
    std::optional<Statement> statement = ParseStatement(text);
    if (!statement) return TakeValue(text);
    for (; statement; statement = NextOnLine(statement->value)) {
      const bool repeats_data = statement->keyword == Keyword::kData && count() > 0;
      if (repeats_data || (statement->keyword == Keyword::kRadix && radix_ != 0)) {
        return BadInput("a second set of coefficients starts here; save one filter alone");
      }
      keyword_ = statement->keyword;
      // The semicolon before this statement started no comment.
      skips_rest_of_line_ = comment.has_value();
      RETURN_IF_ERROR(TakeValue(statement->value));
    }
    return absl::OkStatus();
  }

  // Completes values_. An error continues a sentence that starts with the file's name.
  absl::Status Finish() {
    if (count() == 0) return BadInput("has no coefficients after coefdata=");
    if (!is_closed_) return BadInput("has no ';' after its last number, so it may be cut short");
    const int width = Width();
    if (!bit_patterns_.empty() && width > 64) return BadInput("has numbers of more than 64 bits");
    for (const uint64_t pattern : bit_patterns_) {
      const int spare = 64 - width;
      const int64_t value = static_cast<int64_t>(pattern << spare) >> spare;
      // The digits beyond the width may repeat the sign.
      const uint64_t excess = spare == 0 ? 0 : pattern >> width;
      if (excess != 0 && (value >= 0 || (excess & (excess + 1)) != 0)) {
        return BadInput("has the number {:#x}, which does not fit its coefficient_width of {}",
                        pattern, width);
      }
      values_.push_back(static_cast<double>(value));
    }
    return absl::OkStatus();
  }

  // Takes the value of the current statement, which may go on over several lines.
  absl::Status TakeValue(std::string_view text) {
    const size_t end = text.find(';');
    const std::string_view value = Trim(text.substr(0, end));
    skips_rest_of_line_ |= end != std::string_view::npos;
    if (keyword_ == Keyword::kData) {
      RETURN_IF_ERROR(TakeNumbers(value));
      if (end != std::string_view::npos && IsListOfNumbers(text.substr(end + 1))) {
        return BadInput(
            "the numbers {} follow a ';', which starts a comment; separate all with commas",
            Excerpt(Trim(text.substr(end + 1))));
      }
      // People also put a comment after a comma, and go on.
      is_closed_ |= end != std::string_view::npos;
      has_ended_ |= end != std::string_view::npos && !value.empty() && !value.ends_with(',');
      return absl::OkStatus();
    }
    if (value.empty()) return absl::OkStatus();
    const Keyword keyword = std::exchange(keyword_, Keyword::kOther);
    const int number = ParseWhole<int>(value).value_or(0);
    if (keyword == Keyword::kRadix) {
      if (number != 2 && number != 10 && number != 16) {
        return BadInput("the radix is {}, and not 2, 10 or 16", Excerpt(value));
      }
      if (count() > 0) return BadInput("the radix must come before the coefficients");
      radix_ = number;
    } else if (keyword == Keyword::kWidth) {
      if (number < 1 || number > 64) {
        return BadInput("the coefficient_width is {}, and not from 1 to 64", Excerpt(value));
      }
      width_ = number;
    }
    return absl::OkStatus();
  }

  absl::Status TakeNumbers(std::string_view text) {
    while (!(text = Trim(text)).empty()) {
      const std::string_view word = text.substr(0, text.find_first_of(", \t"));
      if (word.empty() && std::exchange(follows_comma_, true)) {
        return BadInput("a number is missing before a comma; write 0 for a silent tap");
      }
      text.remove_prefix(std::max<size_t>(1, word.size()));
      if (word.empty()) continue;
      if (has_ended_) {
        return BadInput("{} comes after the ';' that ends the coefficients", Excerpt(word));
      }
      follows_comma_ = is_closed_ = false;
      RETURN_IF_ERROR(TakeCoefficient(word));
      RETURN_IF_ERROR(options_.limits.Check(count(), count()));
    }
    return absl::OkStatus();
  }

  absl::Status TakeCoefficient(std::string_view word) {
    std::string_view digits = word;
    if (radix_ == 2 || radix_ == 16) {
      if (radix_ == 16 && (word.starts_with("0x") || word.starts_with("0X")))
        digits.remove_prefix(2);
      const std::optional<uint64_t> pattern = ParseWhole<uint64_t>(digits, radix_);
      if (!pattern) return BadInput("{} is not a number in radix {}", Excerpt(word), radix_);
      bit_patterns_.push_back(*pattern);
      digit_count_ = std::max(digit_count_, static_cast<int>(digits.size()));
      return absl::OkStatus();
    }
    if (radix_ == 0) {
      return BadInput("no radix comes before the coefficients; put radix=10; or radix=16; above");
    }
    if (digits.starts_with('+')) digits.remove_prefix(1);
    const std::optional<double> value = ParseWhole<double>(digits);
    if (!value || !std::isfinite(*value)) {
      return BadInput("{} is not a number in radix 10", Excerpt(word));
    }
    values_.push_back(*value);
    return absl::OkStatus();
  }

  const FilterFileOptions& options_;
  Keyword keyword_ = Keyword::kOther;  // The current statement's.
  bool skips_rest_of_line_ = false;
  bool follows_comma_ = true;
  bool is_closed_ = false;  // Whether a semicolon has come since the last number.
  bool has_ended_ = false;  // Whether a semicolon has come right after a number.
  int radix_ = 0;
  int width_ = 0;
  int digit_count_ = 0;  // In the longest bit pattern.
  std::vector<double> values_;
  // Binary and hexadecimal numbers, whose signs are not known until the width is.
  std::vector<uint64_t> bit_patterns_;
};

}  // namespace

bool IsCoe(std::string_view start) {
  bool has_radix = false;
  for (const std::string_view line : Split(start, "\n")) {
    for (auto statement = ParseStatement(line); statement;
         statement = NextOnLine(statement->value)) {
      const std::string_view value = statement->value;
      if (statement->keyword == Keyword::kRadix && !value.starts_with("10")) return true;
      has_radix |= statement->keyword == Keyword::kRadix;
      // Source code may use the same name, for numbers in brackets or with a decimal point.
      if (statement->keyword == Keyword::kData) {
        return has_radix || value.find_first_of("[{(.") == std::string_view::npos;
      }
    }
  }
  return false;
}

absl::StatusOr<FilterData> ReadCoe(LineReader& lines, const FilterFileOptions& options) {
  return CoeReader(options).Read(lines);
}

}  // namespace faltung::filters
