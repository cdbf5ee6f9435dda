#include "client/filters/text/table_builder.h"

#include <cmath>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::filters {
namespace {

absl::Status Abridged() {
  return BadInput(
      "\"...\" stands for taps that were left out when the array was printed; save it with "
      "numpy.save or numpy.savetxt");
}

}  // namespace

absl::Status TableBuilder::Add(const Token& token) {
  if (follows_ellipsis_) return Abridged();
  switch (token.kind) {
    case Token::Kind::kNumber:
      return AddNumber(token);
    case Token::Kind::kSeparator:
      if (token.text == ";" && depth_ > 0) return EndRow();
      ++separators_;
      break;
    case Token::Kind::kOpen:
      has_inner_brackets_ |= ++depth_ > 1;
      separators_ = 0;
      break;
    case Token::Kind::kClose:
      --depth_;
      return EndRow();
    case Token::Kind::kEllipsis:
      // MATLAB continues a line with "..." at its end, within one pair of brackets.
      if (depth_ != 1 || has_inner_brackets_) return Abridged();
      follows_ellipsis_ = true;
      size_at_ellipsis_ = std::ssize(table_.real);
      break;
    case Token::Kind::kWord:
      break;
  }
  return absl::OkStatus();
}

absl::Status TableBuilder::AddNumber(const Token& token) {
  if (!std::isfinite(token.value.real()) || !std::isfinite(token.value.imag())) {
    return BadInput("{} is not a finite number", Excerpt(token.text));
  }
  RETURN_IF_ERROR(NoteSpelling(token));
  if (rows_ == 0 && row_size_ == 0) indent_ = separators_;
  const bool has_gap = row_size_ > 0 ? separators_ > 1 : depth_ == 0 && separators_ != indent_;
  if (has_gap)
    return BadInput("a cell is empty, near {}; write 0 for a silent tap", Excerpt(token.text));
  separators_ = 0;
  ++row_size_;

  // One row may yet turn out to be a channel, and one column an index.
  const int64_t count = std::ssize(table_.real) + 1;
  RETURN_IF_ERROR(limits_.Check(std::max(rows_ + 1, row_size_), count - rows_ - 1));
  if (token.is_complex || !table_.imag.empty()) {
    table_.imag.resize(table_.real.size());
    table_.imag.push_back(token.value.imag());
  }
  table_.real.push_back(token.value.real());
  return absl::OkStatus();
}

absl::Status TableBuilder::NoteSpelling(const Token& token) {
  if (token.is_complex) return absl::OkStatus();
  std::string_view digits = token.text;
  if (digits.starts_with('-') || digits.starts_with('+')) digits.remove_prefix(1);
  const size_t mark = digits.find_first_of(".,");
  if (mark == std::string_view::npos) {
    if (digits.size() > 1 && digits[0] == '0' && digits[1] >= '0' && digits[1] <= '9' &&
        row_size_ > 0) {
      return BadInput(
          "{} looks like the end of a number that a comma or a space has cut; separate the numbers "
          "with semicolons, or write them with a decimal point alone",
          Excerpt(token.text));
    }
    suggests_thousands_ |= std::abs(token.value.real()) >= 100;
    return absl::OkStatus();
  }
  if (decimal_mark_ != 0 && decimal_mark_ != digits[mark]) {
    return BadInput(
        "{} has a '{}' where earlier numbers have a '{}'; use one decimal mark, and none "
        "for thousands",
        Excerpt(token.text), digits[mark], decimal_mark_);
  }
  decimal_mark_ = digits[mark];
  may_all_be_thousands_ &= mark >= 1 && mark <= 3 && digits[0] != '0' && digits.size() == mark + 4;
  suggests_thousands_ |= token.is_quoted && decimal_mark_ == ',';
  return absl::OkStatus();
}

absl::Status TableBuilder::EndLine() {
  follows_ellipsis_ = false;
  return depth_ == 0 ? EndRow() : absl::OkStatus();
}

absl::Status TableBuilder::EndRow() {
  const bool has_final_separator = std::exchange(separators_, 0) == 1 && depth_ == 0;
  const int64_t size = std::exchange(row_size_, 0);
  if (size == 0) return absl::OkStatus();
  table_.may_be_one_list = rows_ > 0 && rows_with_final_separator_ == rows_ && !has_final_separator;
  if (has_final_separator) ++rows_with_final_separator_;
  if (rows_++ == 0) table_.column_count = size;
  if (size == table_.column_count) return absl::OkStatus();
  if (pads_short_rows_ && size + 1 == table_.column_count) {
    table_.real.push_back(0);
    if (!table_.imag.empty()) table_.imag.push_back(0);
    return absl::OkStatus();
  }
  const bool may_be_denominator = rows_ == 2 && table_.real[table_.column_count] == 1;
  return BadInput("this row has {}, but those before have {}{}", Count(size, "number"),
                  table_.column_count,
                  may_be_denominator ? ". If the rows are b and a, give b alone when a is 1, and "
                                       "the impulse response of an IIR filter otherwise"
                                     : "");
}

absl::StatusOr<TapTable> TableBuilder::Finish() && {
  if (depth_ > 0)
    return BadInput("a bracket is still open at the end, so the file may be cut short");
  RETURN_IF_ERROR(EndRow());
  // When numpy abridges an array, it keeps three numbers at each end.
  if (size_at_ellipsis_ == 3 && table_.real.size() == 6) return Abridged();
  if (decimal_mark_ != 0 && may_all_be_thousands_ && suggests_thousands_) {
    return BadInput(
        "every '{0}' has three digits after it, so 1{0}234 may be about one or about a thousand; "
        "save the numbers without a mark for thousands, or with more decimals",
        decimal_mark_);
  }
  return std::move(table_);
}

}  // namespace faltung::filters
