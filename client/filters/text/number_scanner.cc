#include "client/filters/text/number_scanner.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdlib>

#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

using Kind = Token::Kind;

constexpr std::string_view kDelimiters = " \t,;|[]{}()";
constexpr char kWrapper = 'w';  // Stands in `open` for the parenthesis of a wrapper like array(.

bool IsOneOf(char c, std::string_view set) { return set.find(c) != std::string_view::npos; }

bool IsTightComma(std::string_view text, size_t at) {
  return text[at] == ',' && at > 0 && at + 1 < text.size() && absl::ascii_isdigit(text[at - 1]) &&
         absl::ascii_isdigit(text[at + 1]);
}

bool Take(std::string_view& text, std::string_view any_of) {
  if (text.empty() || !IsOneOf(text.front(), any_of)) return false;
  text.remove_prefix(1);
  return true;
}

void SkipBlanks(std::string_view& text) {
  while (Take(text, " \t")) {
  }
}

// Takes a real number from the start of `text`, if there is one. NaN and infinity count.
std::optional<double> TakeReal(std::string_view& text, Comma comma) {
  std::string_view rest = text;
  if (rest.starts_with('+')) rest.remove_prefix(1);  // Old numpy writes "+-" too.
  double value = 0;
  auto [end, error] = std::from_chars(rest.begin(), rest.end(), value);
  if (error == std::errc::invalid_argument) return std::nullopt;
  size_t length = end - rest.begin();

  // A decimal comma, Fortran's exponent, and what is too large or small for a double are rare.
  const bool has_comma =
      comma == Comma::kDecimal && length < rest.size() && IsTightComma(rest, length);
  if (has_comma || error != std::errc() || (length < rest.size() && IsOneOf(rest[length], "dD"))) {
    std::string copy(rest.substr(0, rest.find_first_of(kDelimiters, length + 1)));
    if (has_comma) copy[length] = '.';
    for (char& c : copy) c = IsOneOf(c, "dD") ? 'e' : c;
    char* copy_end = nullptr;
    value = std::strtod(copy.c_str(), &copy_end);
    length = copy_end - copy.c_str();
  }
  text = rest.substr(length);
  return value;
}

// Takes 1.5, 1.5f, 2j, 1+2j or 1 - 2i.
std::optional<Token> TakeNumber(std::string_view& text, Comma comma) {
  std::string_view rest = text;
  const std::optional<double> first = TakeReal(rest, comma);
  if (!first) return std::nullopt;
  Token token = {Kind::kNumber, {}, *first};
  std::string_view after = rest;
  SkipBlanks(after);
  const double sign = after.starts_with('-') ? -1 : 1;
  if (Take(rest, "ij")) {
    token = {Kind::kNumber, {}, {0, *first}, true};
  } else if (Take(after, "+-")) {
    SkipBlanks(after);
    if (const std::optional<double> second = TakeReal(after, comma); second && Take(after, "ij")) {
      token = {Kind::kNumber, {}, {*first, sign * *second}, true};
      rest = after;
    }
  }
  if (!token.is_complex) Take(rest, "fF");
  if (!rest.empty() && !IsOneOf(rest.front(), kDelimiters)) return std::nullopt;
  token.text = text.substr(0, text.size() - rest.size());
  text = rest;
  return token;
}

// Takes a complex number in parentheses. A real one in them may be an accountant's negative, so it
// is given as a word.
std::optional<Token> TakeParenthesized(std::string_view& text, ScanStyle style) {
  std::string_view rest = text.substr(1);
  std::optional<Token> token = TakeNumber(rest, style.comma);
  if (token && style.has_octave_pairs && Take(rest, ",")) {
    token->value.imag(TakeReal(rest, Comma::kSeparator).value_or(NAN));
    token->is_complex = true;
  }
  if (!token || !Take(rest, ")")) return std::nullopt;
  token->text = text.substr(0, text.size() - rest.size());
  if (!token->is_complex) token->kind = Kind::kWord;
  text = rest;
  return token;
}

// Takes a cell in quotes. An empty one gives nothing.
std::optional<Token> TakeQuoted(std::string_view& text, ScanStyle style) {
  const size_t end = std::min(text.find(text.front(), 1), text.size());
  const std::string_view cell = Trim(text.substr(1, end - 1));
  text.remove_prefix(std::min(end + 1, text.size()));
  if (cell.empty()) return std::nullopt;
  std::string_view rest = cell;
  std::optional<Token> token =
      cell.starts_with('(') ? TakeParenthesized(rest, style) : TakeNumber(rest, Comma::kDecimal);
  if (!token || !rest.empty()) token = {Kind::kWord, cell};
  token->is_quoted = true;
  return token;
}

// Takes any other text. Python's wrappers, such as "array(" and "dtype=", give no token.
std::optional<Token> TakeWord(std::string_view& text, std::string& open) {
  constexpr std::string_view kWrapperName =
      R"(((np|numpy)\.)?(array|matrix|tensor|(float|int|complex)\d+))";
  const std::string_view word = text.substr(0, text.find_first_of(kDelimiters, 1));
  text.remove_prefix(word.size());
  if (text.starts_with('(') && Matches(word, kWrapperName)) {
    text.remove_prefix(1);
    open += kWrapper;
    return std::nullopt;
  }
  if (open.ends_with(kWrapper) && word.starts_with("dtype=")) return std::nullopt;
  return Token{word == "..." ? Kind::kEllipsis : Kind::kWord, word};
}

std::optional<Token> TakeToken(std::string_view& text, ScanStyle style, std::string& open) {
  const std::string_view mark = text.substr(0, 1);
  if (Take(text, ",;|")) return Token{Kind::kSeparator, mark};
  if (text.starts_with("=\"")) text.remove_prefix(1);  // A spreadsheet's text cell.
  if (IsOneOf(text.front(), "\"'")) return TakeQuoted(text, style);
  if (mark == "(") {
    if (std::optional<Token> token = TakeParenthesized(text, style)) return token;
  }
  if (Take(text, "[{(")) {
    open += mark;
    return Token{Kind::kOpen, mark};
  }
  if (!open.empty() && Take(text, "]})")) {
    const bool was_wrapper = open.back() == kWrapper;
    open.pop_back();
    if (!Take(text, "'") && text.starts_with(".'")) text.remove_prefix(2);  // MATLAB's transposes.
    return was_wrapper ? std::nullopt : std::optional(Token{Kind::kClose, mark});
  }
  if (std::optional<Token> token = TakeNumber(text, style.comma)) return token;
  return TakeWord(text, open);
}

}  // namespace

void Scan(std::string_view text, ScanStyle style, std::string& open, std::vector<Token>& tokens) {
  tokens.clear();
  for (SkipBlanks(text); !text.empty(); SkipBlanks(text)) {
    if (const std::optional<Token> token = TakeToken(text, style, open)) tokens.push_back(*token);
  }
}

bool HasTightComma(std::string_view text) {
  bool is_quoted = false;
  for (size_t i = 0; i < text.size(); ++i) {
    is_quoted ^= text[i] == '"';
    if (!is_quoted && IsTightComma(text, i)) return true;
  }
  return false;
}

std::optional<Comma> GuessComma(std::string_view lines, bool is_in_brackets) {
  bool has_point = false;
  bool has_semicolon = false;
  bool has_several_words = false;  // On one line. Only words with a digit count.
  int64_t word_count = 0;
  int64_t opening_brackets = 0;
  for (const std::string_view line : Split(lines, "\n")) {
    std::string_view code = SplitComment(line).code;
    code.remove_prefix(code.rfind('=') + 1);
    const int64_t words_before = word_count;
    for (std::string_view word : Split(code, " \t;|[]{}()")) {
      while (word.ends_with(',')) word.remove_suffix(1);
      // A number has at most one decimal comma, with a digit on each side.
      const size_t comma = word.find(',');
      if (comma != std::string_view::npos &&
          (!IsTightComma(word, comma) || word.rfind(',') != comma)) {
        return Comma::kSeparator;
      }
      word_count += std::ranges::any_of(word, absl::ascii_isdigit) ? 1 : 0;
    }
    has_point |= code.find('.') != std::string_view::npos;
    has_semicolon |= code.find_first_of(";|") != std::string_view::npos;
    has_several_words |= word_count > words_before + 1;
    opening_brackets += std::ranges::count_if(code, [](char c) { return IsOneOf(c, "[{("); });
  }
  if (is_in_brackets) {
    if (has_point || opening_brackets > 1 || word_count == 1) return Comma::kSeparator;
    if (has_semicolon || !has_several_words) return std::nullopt;
  }
  // If other marks separate the numbers, the commas are decimal ones. A point among them is then a
  // mistake, which TableBuilder reports.
  if (has_several_words) return Comma::kDecimal;
  if (has_point) return Comma::kSeparator;
  return has_semicolon ? std::optional(Comma::kDecimal) : std::nullopt;
}

Commented SplitComment(std::string_view line, bool is_line_start) {
  constexpr std::string_view kSpreadsheetError =
      R"(^#(N/[ADB]|NV|[^ a-z!?]{3,12}[!?])([ \t,;"]|$))";
  for (size_t at = line.find_first_of("#%*/"); at != std::string_view::npos;
       at = line.find_first_of("#%*/", at + 1)) {
    const std::string_view rest = line.substr(at);
    const std::string_view before = Trim(line.substr(0, at));
    // A spreadsheet may have put the whole line into quotes.
    const bool starts_line = is_line_start && (before.empty() || before == "\"");
    const bool is_slashes = rest.starts_with("//") || rest.starts_with("/*");
    if (rest.front() == '#' && Contains(rest, kSpreadsheetError)) break;
    // After a number, "%" alone is its unit and "*" a factor.
    const bool follows_gap = at > 0 && IsOneOf(line[at - 1], " \t,;") && Trim(rest).size() > 1;
    if (is_slashes || (starts_line && rest.front() != '/') ||
        (follows_gap && IsOneOf(rest.front(), "#%"))) {
      return {starts_line ? "" : before, rest};
    }
  }
  return {Trim(line), std::nullopt};
}

}  // namespace faltung::filters
