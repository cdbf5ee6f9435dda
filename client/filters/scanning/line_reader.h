// Reads text line by line in constant memory, whatever its encoding and line ends.
//
// Characters that numbers are written with in some locale become their ASCII equivalents: minus
// signs, spaces, quotes and digits. Other text passes, as UTF-8 if the file is Unicode.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "client/audio/io/bytes.h"
#include "client/common/input_file.h"

namespace faltung::filters {

// How many bytes a code unit has, and in which order.
struct Encoding {
  int unit_bytes = 1;
  audio::ByteOrder order = audio::ByteOrder::kLittle;
};

// The encoding of a file that starts like this, or nothing if it is not text.
std::optional<Encoding> DetectText(std::string_view start);
// The same for a file, whose bytes stay unread.
std::optional<Encoding> DetectText(InputFile& file);

// The text in lower case and with LineReader's ASCII equivalents, so that a file's name can be
// compared with a name that LineReader has read.
std::string Folded(std::string_view text);

// A line, or a piece of a very long one that was cut between two numbers.
struct Line {
  std::string_view text;
  int64_t number = 0;  // From 1.
  bool is_first_piece = true;
  bool is_last_piece = true;
};

class LineReader {
 public:
  LineReader(InputFile& file, Encoding encoding) : file_(file), encoding_(encoding) {}

  const std::string& name() const { return file_.name(); }

  // Gives the start of the text, as Lookahead does, and leaves it unread.
  absl::StatusOr<std::string_view> Start();

  // Passes each line to `take`. Stops at the first error, and puts the file's name before it.
  absl::Status ForEachLine(const std::function<absl::Status(const Line&)>& take);

  // For a parser that has no use for lines: gives the next stretch of text, or none at the end.
  absl::StatusOr<std::string> NextText();

  // Some tens of kilobytes from the start of the current line, with "\n" for line ends.
  std::string_view Lookahead() const { return std::string_view(text_).substr(line_start_); }

 private:
  absl::Status Fill();
  // Decodes the character that starts `bytes`, and gives its length in bytes.
  size_t Decode(std::string_view bytes);
  void Append(char32_t character);
  void NoteQuoting(char character);

  InputFile& file_;
  Encoding encoding_;
  bool is_at_end_ = false;
  bool follows_carriage_return_ = false;
  // These track the strings of JSON, where a typographic quote must not become an ASCII one.
  bool has_begun_ = false;
  bool starts_with_bracket_ = false;
  bool is_in_string_ = false;
  bool is_escaped_ = false;
  std::string text_;       // What has been decoded.
  size_t line_start_ = 0;  // An offset into text_.
};

}  // namespace faltung::filters
