// Cuts lines of text into numbers, separators, brackets and words. It knows how programs write
// numbers, and nothing about what they mean.

#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace faltung::filters {

struct Token {
  enum class Kind { kNumber, kWord, kSeparator, kOpen, kClose, kEllipsis };

  Kind kind;
  std::string_view text;  // Without quotes.
  std::complex<double> value;
  bool is_complex = false;
  bool is_quoted = false;
};

inline bool IsWord(const Token& token) { return token.kind == Token::Kind::kWord; }
inline bool IsCell(const Token& token) {
  return IsWord(token) || token.kind == Token::Kind::kNumber;
}

// What a comma between two digits is, outside quotes.
enum class Comma { kSeparator, kDecimal };

struct ScanStyle {
  Comma comma = Comma::kSeparator;
  bool has_octave_pairs = false;  // Whether (1,2) is a complex number.
};

// Replaces `tokens` with those of `text`. `open` holds the brackets that have not been closed yet,
// and carries over from line to line.
void Scan(std::string_view text, ScanStyle style, std::string& open, std::vector<Token>& tokens);

// Whether there is a comma between two digits, outside quotes.
bool HasTightComma(std::string_view text);

// Works out from `lines` what a comma between two digits is. Gives nothing if it can be either.
std::optional<Comma> GuessComma(std::string_view lines, bool is_in_brackets);

// A line without its comment, and the comment from its mark on.
struct Commented {
  std::string_view code;
  std::optional<std::string_view> comment;
};
Commented SplitComment(std::string_view line, bool is_line_start = true);

}  // namespace faltung::filters
