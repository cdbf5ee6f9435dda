#include "client/filters/scanning/line_reader.h"

#include <utf8.h>

#include <algorithm>
#include <clocale>
#include <cwctype>
#include <iterator>
#include <utility>

#include "client/common/errors.h"
#include "client/common/utf8.h"
#include "client/filters/reading.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxPiece = size_t{1} << 16;
constexpr char32_t kEndOfFileMark = 0x1a;  // DOS programs end a text with it.

char32_t UnitAt(std::string_view bytes, Encoding encoding) {
  return static_cast<char32_t>(audio::Field(bytes, 0, encoding.unit_bytes, encoding.order));
}

bool IsTextIn(std::string_view bytes, Encoding encoding) {
  const auto size = static_cast<size_t>(encoding.unit_bytes);
  if (bytes.size() % size != 0) return false;
  const bool has_mark = UnitAt(bytes, encoding) == 0xfeff;
  size_t ascii = 0;
  for (size_t at = 0; at < bytes.size(); at += size) {
    const char32_t unit = UnitAt(bytes.substr(at), encoding);
    if (unit < ' ' && (unit < '\t' || unit > '\r') && unit != kEndOfFileMark) return false;
    ascii += unit < 0x80 ? 1 : 0;
  }
  return size == 1 || has_mark || 4 * ascii * size > 3 * bytes.size();
}

// The ASCII equivalent of a character that may occur in a table of numbers, or 0 if the character
// is to be dropped.
std::optional<char> ToAscii(char32_t c) {
  if (c == 0xfeff || c == kEndOfFileMark || c == 0x61c || (c >= 0x200b && c <= 0x200f)) return 0;
  if (c == 0x2212 || (c >= 0x2010 && c <= 0x2014)) return '-';
  if (c == 0xa0 || c == 0x202f || c == 0x3000 || (c >= 0x2000 && c <= 0x200a)) return ' ';
  if (c == '\f' || c == '\v') return ' ';
  if (c == 0x85 || c == 0x2028 || c == 0x2029) return '\n';
  if (c >= 0x201c && c <= 0x201e) return '"';
  if (c >= 0xff01 && c <= 0xff5e) return static_cast<char>(c - 0xff01 + '!');  // Full width.
  if (c == 0x66b) return '.';                                                  // Arabic.
  for (const char32_t zero : {0x660, 0x6f0, 0x966}) {
    if (c >= zero && c <= zero + 9) return static_cast<char>(c - zero + '0');
  }
  return std::nullopt;
}

// Where to cut a line that is too long, so that no number is torn, not even a complex one.
size_t FindCut(std::string_view text) {
  for (size_t i = text.size() - 3; i > text.size() / 2; --i) {
    const bool is_gap = text[i] == ' ' && text[i - 1] != ' ' && text[i - 1] != '+' &&
                        text[i - 1] != '-' && text[i + 1] != '+' && text.substr(i + 1, 2) != "- ";
    if (is_gap || text[i] == ';' || text[i] == '\t' || text.substr(i - 1, 2) == "\",") return i + 1;
  }
  return text.rfind(',') + 1;
}

}  // namespace

std::optional<Encoding> DetectText(std::string_view start) {
  constexpr audio::ByteOrder kBig = audio::ByteOrder::kBig;
  for (const Encoding encoding : {Encoding{1}, {2}, {2, kBig}, {4}, {4, kBig}}) {
    if (!start.empty() && IsTextIn(start, encoding)) return encoding;
  }
  return std::nullopt;
}

std::optional<Encoding> DetectText(InputFile& file) {
  return DetectText(file.Peek(4096).value_or(""));
}

std::string Folded(std::string_view text) {
  static const locale_t kUnicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  std::string folded;
  while (!text.empty()) {
    const auto [code, length] = DecodeUtf8(text);
    char32_t c = length > 0 ? code : static_cast<unsigned char>(text[0]);
    if (const std::optional<char> ascii = ToAscii(c)) c = static_cast<unsigned char>(*ascii);
    c = kUnicode != nullptr ? towlower_l(c, kUnicode) : towlower(c);
    if (c != 0) utf8::unchecked::append(c, std::back_inserter(folded));
    text.remove_prefix(std::max<size_t>(1, length));
  }
  return folded;
}

absl::StatusOr<std::string_view> LineReader::Start() {
  RETURN_IF_ERROR(Fill());
  return Lookahead();
}

absl::Status LineReader::ForEachLine(const std::function<absl::Status(const Line&)>& take) {
  Line line;
  while (true) {
    if (!is_at_end_ && Lookahead().size() <= kMaxPiece) RETURN_IF_ERROR(Fill());
    const std::string_view rest = Lookahead().substr(0, kMaxPiece);
    if (rest.empty() && line.is_last_piece) return absl::OkStatus();

    line.is_first_piece = line.is_last_piece;
    if (line.is_first_piece) ++line.number;
    const size_t end = rest.find('\n');
    line.is_last_piece = end != std::string_view::npos || rest.size() < kMaxPiece;
    line.text = rest.substr(0, line.is_last_piece ? end : FindCut(rest));
    if (line.text.empty() && !line.is_last_piece) {
      return BadInput("{}, line {}: {} characters without a separator are not a number", name(),
                      line.number, kMaxPiece);
    }
    if (const absl::Status status = take(line); !status.ok())
      return Prefixed(name() + ", ", status);
    line_start_ += line.text.size() + (end != std::string_view::npos ? 1 : 0);
  }
}

absl::StatusOr<std::string> LineReader::NextText() {
  RETURN_IF_ERROR(Fill());
  return std::exchange(text_, "");
}

absl::Status LineReader::Fill() {
  constexpr size_t kLongestCharacter = 4;
  text_.erase(0, line_start_);
  line_start_ = 0;
  while (!is_at_end_ && text_.size() < 4 * kMaxPiece) {
    ASSIGN_OR_RETURN(const std::string_view bytes, file_.Peek(kMaxPiece));
    is_at_end_ = bytes.size() < kMaxPiece;
    const size_t end = bytes.size() - (is_at_end_ ? 0 : kLongestCharacter);
    size_t at = 0;
    while (at < end) at += Decode(bytes.substr(at));
    file_.Skip(at);
  }
  return absl::OkStatus();
}

size_t LineReader::Decode(std::string_view bytes) {
  if (std::ssize(bytes) < encoding_.unit_bytes) {
    Append('?');
    return bytes.size();
  }
  const char32_t unit = UnitAt(bytes, encoding_);
  if (unit < 0x80 || encoding_.unit_bytes > 1) {
    Append((unit >= 0xd800 && unit <= 0xdfff) || unit > 0x10ffff ? '?' : unit);
    return encoding_.unit_bytes;
  }
  if (const auto [code, length] = DecodeUtf8(bytes); length > 0) {
    Append(code);
    return length;
  }
  // A Windows code page. They agree on the no-break space and the dash, and the rest is only ever
  // part of a title.
  Append(unit == 0xa0 ? ' ' : unit == 0x96 ? '-' : unit >= 0xa0 ? unit : '?');
  return 1;
}

void LineReader::NoteQuoting(char character) {
  if (!has_begun_ && character != ' ') {
    has_begun_ = true;
    starts_with_bracket_ = character == '{' || character == '[';
  }
  if (character == '"' && !is_escaped_) is_in_string_ = !is_in_string_;
  is_escaped_ = character == '\\' && !is_escaped_;
}

void LineReader::Append(char32_t character) {
  const bool is_second_half = character == '\n' && follows_carriage_return_;
  follows_carriage_return_ = character == '\r';
  if (character >= ' ' && character < 0x80) {
    NoteQuoting(static_cast<char>(character));
    text_ += static_cast<char>(character);
  } else if (character == '\r' || character == '\n') {
    if (!is_second_half) text_ += '\n';
  } else if (const std::optional<char> ascii = ToAscii(character);
             ascii && (!is_in_string_ || !starts_with_bracket_)) {
    if (*ascii != 0) text_ += *ascii;
  } else {
    utf8::unchecked::append(character, std::back_inserter(text_));
  }
}

}  // namespace faltung::filters
