#include "client/filters/text/filter_text.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <span>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"
#include "client/filters/table/roles.h"
#include "client/filters/text/number_scanner.h"
#include "client/filters/text/table_builder.h"
#include "client/filters/text/text_header.h"

namespace faltung::filters {
namespace {

using Kind = Token::Kind;

// So much text without a number is not a filter.
constexpr int64_t kMaxTitleLines = 1000;
constexpr size_t kMaxLabel = 100;

// pandas names columns by their numbers, and leaves the corner above its index empty.
bool IsPandasHeader(std::span<const Token> tokens) {
  for (size_t i = 0; i < tokens.size(); ++i) {
    if (i % 2 == 0 ? tokens[i].kind != Kind::kSeparator : tokens[i].text != std::to_string(i / 2)) {
      return false;
    }
  }
  return !tokens.empty() && tokens.size() % 2 == 0;
}

class TextReader {
 public:
  TextReader(LineReader& lines, const FilterFileOptions& options)
      : name_(lines.name()), options_(options), lines_(lines), table_(options.limits) {}

  absl::StatusOr<FilterData> Read() && {
    RETURN_IF_ERROR(lines_.ForEachLine([&](const Line& line) {
      const absl::Status status = TakeLine(line);
      // A header that rules taps out explains more than any fault in the rows below it.
      const bool is_ruled_out = header_.not_taps && options_.channel_count == 0;
      return AtLine(line_number_,
                    is_ruled_out ? header_.not_taps->Refusal(options_.flags) : status);
    }));
    return std::move(*this).Finish();
  }

 private:
  absl::Status TakeLine(const Line& line) {
    line_number_ = line.number;
    if (line.number == 1 && line.is_first_piece) {
      is_in_rew_header_ = lines_.Lookahead().find("* Data start") != std::string_view::npos;
      if (is_in_rew_header_) header_.channel_count = 1;
    }
    if (is_in_rew_header_) {
      is_in_rew_header_ = line.text.find("* Data start") == std::string_view::npos;
      return header_.Read(Trim(line.text));
    }
    if (line.is_first_piece) skips_rest_of_line_ = false;
    if (!skips_rest_of_line_) RETURN_IF_ERROR(TakeText(line.text, line.is_first_piece));
    return line.is_last_piece && !is_in_console_row_ ? EndLine() : absl::OkStatus();
  }

  absl::Status EndLine() {
    if (first_row_line_ == 0 && table_.has_begun()) {
      first_row_line_ = line_number_;
      const std::vector<std::string> pair = titles_.Headings(2);
      if (!pair.empty() && RoleOf(pair[0]) == Role::kNumerator &&
          RoleOf(pair[1]) == Role::kDenominator) {
        table_.PadShortRows();
      }
    }
    // The headings tell whether it is the first row that is short, and not the second that is long.
    if (const int64_t size = table_.row_size();
        table_.row_count() == 1 && !table_.is_in_brackets() && size > table_.column_count() &&
        !titles_.Headings(size).empty()) {
      line_number_ = first_row_line_;
      return BadInput("this row has {}, but there are {} columns; write 0 for a silent tap",
                      Count(table_.column_count(), "number"), size);
    }
    return table_.EndLine();
  }

  // Passes comments to the header, and the rest of the text to TakeCode.
  absl::Status TakeText(std::string_view text, bool is_line_start) {
    while (true) {
      if (is_in_block_comment_) {
        const size_t end = text.find("*/");
        if (end == std::string_view::npos) return absl::OkStatus();
        is_in_block_comment_ = false;
        text.remove_prefix(end + 2);
      }
      const auto [code, comment] = SplitComment(text, is_line_start);
      if (!code.empty()) RETURN_IF_ERROR(TakeCode(code));
      if (!comment) return absl::OkStatus();
      is_in_block_comment_ = comment->starts_with("/*");
      if (!is_in_block_comment_) {
        skips_rest_of_line_ = true;
        if (!table_.has_begun()) titles_.AddComment(*comment);
        if (code.empty() && comment->size() < kMaxLabel) TakeLabelOfLinesBelow(*comment);
        const bool may_matter = !table_.has_begun() || comment->starts_with("# name:");
        return may_matter ? TakeHeader(*comment) : absl::OkStatus();
      }
      text = comment->substr(2);
    }
  }

  absl::Status TakeHeader(std::string_view text) {
    // Lines past the limit are plain comments, since matching them would only cost time.
    return ++header_lines_ <= kMaxTitleLines ? header_.Read(text) : absl::OkStatus();
  }

  absl::Status TakeCode(std::string_view code) {
    code = TakeLabel(code);
    if (const size_t equals = code.find('='); equals < kMaxLabel) {
      ASSIGN_OR_RETURN(code, TakeAssignment(code, equals));
    }
    if (const size_t at = code.find("array("); at != std::string_view::npos && !denominator_size_) {
      // Several arrays are more likely a numerator and a denominator than channels.
      if (table_.has_begun() || code.rfind("array(") != at) return SecondSet();
    }
    std::string open = open_;  // It replaces open_ only if these tokens are the ones that count.
    const ScanStyle style = {comma_.value_or(Comma::kSeparator), header_.has_octave_pairs};
    Scan(code, style, open, tokens_);
    std::span<const Token> tokens = tokens_;
    if (!table_.has_begun() && !tokens.empty() && tokens.front().text == "taps" &&
        std::count_if(tokens.begin(), tokens.end(), IsWord) == 1 &&
        (header_.is_gnu_radio || tokens.size() > 3)) {
      if (tokens.size() > 1 && tokens[1].text == ",") comma_ = Comma::kSeparator;
      code = code.substr(std::min(code.find_first_of(",; \t"), code.size()));
      return TakeCode(code);
    }
    if (std::ranges::any_of(tokens, IsWord)) return TakeWords(code);
    if (!comma_ && !header_.has_octave_pairs && HasTightComma(code)) {
      RETURN_IF_ERROR(DecideComma(code, !open_.empty() || tokens.front().kind == Kind::kOpen));
      return TakeCode(code);
    }
    open_ = std::move(open);
    if (!table_.has_begun() && IsPandasHeader(tokens) && HasIndexBelow()) return absl::OkStatus();
    if (denominator_size_) return TakeDenominator(tokens);
    if (is_in_console_row_ && !tokens.empty() && ++lines_in_console_block_ > 1) {
      return BadInput("this is a matrix as MATLAB shows it; save it with writematrix instead");
    }
    RETURN_IF_ERROR(CheckForEmptyRow(code, tokens));
    for (const Token& token : tokens) RETURN_IF_ERROR(table_.Add(token));
    return absl::OkStatus();
  }

  // Notes a label such as "b:" or "a =", which marks a numerator or then its denominator. Gives
  // what is left to read of the line.
  std::string_view TakeLabel(std::string_view code) {
    constexpr std::string_view kLabelled =
        R"(([^:=,; \t]+)([:=,; \t]+)((?:[-+.\d\[]|(?:np\.)?array\().*))";
    if (code.empty() || !absl::ascii_isalpha(code.front())) return code;
    std::string_view label, gap, rest;
    if (!Matches(code, kLabelled, {&label, &gap, &rest})) return code;
    const Role role = RoleOf(label);
    if (role == Role::kNumerator && !table_.has_begun()) {
      has_numerator_ = true;
      return gap.find('=') == std::string_view::npos ? rest : code;
    }
    if (role != Role::kDenominator || !has_numerator_ || !table_.has_begun()) return code;
    denominator_size_ = 0;
    return rest;
  }

  // Notes a comment such as "% Numerator", which labels the lines below it.
  void TakeLabelOfLinesBelow(std::string_view comment) {
    const Role role = RoleOf(comment);
    has_numerator_ |= role == Role::kNumerator && !table_.has_begun();
    if (role == Role::kDenominator && has_numerator_ && table_.has_begun()) denominator_size_ = 0;
  }

  // pandas writes a missing value in a single column as "". A spreadsheet's empty row is bare
  // separators, and seldom means a tap.
  absl::Status CheckForEmptyRow(std::string_view code, std::span<const Token> tokens) {
    if (code.empty() || table_.is_in_brackets()) return absl::OkStatus();
    if (std::none_of(tokens.begin(), tokens.end(), IsCell)) {
      const bool is_quoted = code.find("\"\"") != std::string_view::npos;
      const bool may_be_tap = table_.has_begun() || (is_quoted && titles_.count() > 0);
      if (may_be_tap && !empty_row_) empty_row_ = {line_number_, is_quoted};
      return absl::OkStatus();
    }
    const std::optional<EmptyRow> row = std::exchange(empty_row_, std::nullopt);
    if (row && row->is_quoted) {
      line_number_ = row->line_number;
      return BadInput("a cell is empty; write 0 for a silent tap, or delete the line");
    }
    if (row && skipped_row_line_ == 0) skipped_row_line_ = row->line_number;
    return absl::OkStatus();
  }

  // Gives what is left to read of "h = [1, 2", or of "b7 = 0.25," from miniDSP.
  absl::StatusOr<std::string_view> TakeAssignment(std::string_view code, size_t equals) {
    std::string_view name = Trim(code.substr(0, equals));
    const std::string_view value = Trim(code.substr(equals + 1));
    if (name.ends_with(']') || name.ends_with(')')) name.remove_suffix(1);
    const std::string_view digits = name.substr(name.find_last_not_of("0123456789") + 1);
    const std::string_view stem = name.substr(0, name.size() - digits.size());
    const bool is_array = Contains(value, R"(^((np\.)?array|[\[{(]))");
    // A number alone is a setting, such as a rate.
    const bool is_list = value.find_first_not_of("0123456789+-.eE, \t") == std::string_view::npos &&
                         value.find_first_of(", \t") != std::string_view::npos && digits.empty();
    if ((is_array || is_list) && !name.empty()) {
      if (table_.has_begun()) return SecondSet();
      return value;
    }
    if (digits.empty() || value.empty() || !Matches(stem, "[a-zA-Z][^ ,;]*")) return code;
    int64_t index = 0;
    std::from_chars(digits.begin(), digits.end(), index);
    if (stem == "a" && tap_stem_ == "b") return NotFir();
    if (!table_.has_begun()) {
      if (index > 1) return BadInput("the taps start at number {}, so some are missing", index);
      tap_stem_ = stem;
      next_tap_index_ = index;
      header_.channel_count = 1;
    }
    if (stem != tap_stem_ || index != next_tap_index_++) {
      return BadInput("{} is out of order", Excerpt(Trim(code.substr(0, equals))));
    }
    return value;
  }

  bool HasIndexBelow() const {
    const std::string_view text = lines_.Lookahead();
    return text.substr(text.find('\n') + 1).starts_with('0');
  }

  absl::Status TakeWords(std::string_view code) {
    if (Matches(code, R"(Columns? \d+( (through|and) \d+)?:?)")) {
      is_in_console_row_ = true;
      lines_in_console_block_ = 0;
      return absl::OkStatus();
    }
    if (Contains(code, "(?i)^denominator:")) {
      if (!table_.has_begun()) return NotFir();
      denominator_size_ = 0;
      return TakeCode(code.substr(code.find(':') + 1));
    }
    if (Contains(code, "(?i)^numerator:")) {
      RETURN_IF_ERROR(header_.Read(code));
      return TakeCode(code.substr(code.find(':') + 1));
    }
    const bool is_prompt = code == ">>" || code == ">>>";
    if (table_.has_begun() && is_prompt) return absl::OkStatus();
    const bool is_common_factor = Matches(code, R"([\d.e+-]+ *\*)");
    if (table_.has_begun() || (LooksLikeNumbers(tokens_) && !is_common_factor)) {
      return BadInput("{} is not a number; if this line is a remark, start it with #",
                      Excerpt(std::find_if(tokens_.begin(), tokens_.end(), IsWord)->text));
    }
    titles_.AddTitle(line_number_, code, tokens_);
    empty_row_.reset();
    if (titles_.count() > kMaxTitleLines)
      return BadInput("there has been no row of numbers so far");
    skips_rest_of_line_ = true;
    return header_.Read(code);
  }

  // The denominator of an FIR filter is 1, and perhaps zeros after that.
  absl::Status TakeDenominator(std::span<const Token> tokens) {
    for (const Token& token : tokens) {
      if (token.kind != Kind::kNumber) continue;
      if (token.value != ((*denominator_size_)++ == 0 ? 1.0 : 0.0)) return NotFir();
    }
    return absl::OkStatus();
  }

  absl::Status DecideComma(std::string_view code, bool is_in_brackets) {
    const std::string_view text = lines_.Lookahead();
    comma_ = GuessComma(text.substr(code.data() - text.data()), is_in_brackets);
    if (!comma_ && channel_count() > 0) {
      comma_ = channel_count() == 1 ? Comma::kDecimal : Comma::kSeparator;
    }
    if (comma_) return absl::OkStatus();
    return BadInput(
        "{0} may be one channel with a decimal comma, or two channels. Give {1} 1 or {1} 2",
        Excerpt(code), options_.flags.channels);
  }

  int channel_count() const {
    return options_.channel_count > 0 ? options_.channel_count : header_.channel_count;
  }

  // Adds to the table what the header and the titles say about it.
  void Annotate(TapTable& table) const {
    if (header_.has_alternating_channels && table.column_count == 1 && table.real.size() % 2 == 0) {
      table.column_count = 2;
    }
    table.headings = titles_.Headings(table.column_count);
    if (header_.has_time_column) {
      table.headings.assign(table.column_count, "");
      table.headings.front() = "time";
    }
    table.stated_channel_count = header_.channel_count;
    table.not_taps = header_.not_taps;
  }

  absl::StatusOr<FilterData> Finish() && {
    ASSIGN_OR_RETURN(TapTable table, Prefixed(name_ + ": ", std::move(table_).Finish()));
    if (table.real.empty()) {
      return BadInput("{} has no row of numbers. If it holds samples without a header, give {}",
                      name_, options_.flags.format);
    }
    if (!header_.is_gnu_radio)
      RETURN_IF_ERROR(Prefixed(name_ + ", ", titles_.CheckLast(table.column_count)));
    if (header_.value_count && header_.value_count != table.real.size()) {
      return BadInput("{} has {}, but its header says {}", name_,
                      Count(std::ssize(table.real), "number"), *header_.value_count);
    }
    Annotate(table);
    ASSIGN_OR_RETURN(FilterData filter, ToFilter(std::move(table), options_, name_));
    if (header_.tap_count && header_.tap_count != filter.tap_count()) {
      return BadInput("{} has {}, but its header says {}", name_, Count(filter.tap_count(), "tap"),
                      *header_.tap_count);
    }
    for (double& tap : filter.taps) tap *= header_.scale;
    filter.sample_rate_hz = header_.sample_rate_hz;
    if (filter.input_count == 0) filter.input_count = header_.input_count;
    if (header_.is_normalized) {
      filter.notices.push_back(
          Info("REW has normalised these taps, so their level is not the measured one"));
    }
    if (titles_.count() > 0 && !header_.is_gnu_radio)
      filter.notices.push_back(titles_.SkippedNotice());
    if (skipped_row_line_ != 0) {
      filter.notices.push_back(
          Warning("line {} has only empty cells, and is skipped; if it is a silent tap, write 0",
                  skipped_row_line_));
    }
    return filter;
  }

  struct EmptyRow {
    int64_t line_number;
    bool is_quoted;
  };

  const std::string& name_;
  const FilterFileOptions& options_;
  LineReader& lines_;
  TextHeader header_;
  Titles titles_;
  TableBuilder table_;

  std::optional<Comma> comma_;  // Undecided until a comma stands between two digits.
  std::string open_;            // The brackets that have not been closed yet.
  std::vector<Token> tokens_;   // Of the current line.

  int64_t line_number_ = 0;  // The line that an error names.
  int64_t first_row_line_ = 0;
  bool is_in_rew_header_ = false;  // REW starts its header lines with numbers that are not taps.
  bool is_in_block_comment_ = false;
  bool skips_rest_of_line_ = false;
  bool is_in_console_row_ = false;  // MATLAB's console shows a long row in blocks of columns.
  int lines_in_console_block_ = 0;
  bool has_numerator_ = false;
  std::optional<int64_t> denominator_size_;  // Absent until a label has announced a denominator.
  std::string tap_stem_;                     // The "b" of "b7 = 0.25".
  int64_t next_tap_index_ = 0;
  int64_t header_lines_ = 0;
  std::optional<EmptyRow> empty_row_;  // The first empty row since the last number.
  int64_t skipped_row_line_ = 0;       // The first empty row between two taps, or 0.
};

}  // namespace

absl::StatusOr<FilterData> ReadFilterText(LineReader& lines, const FilterFileOptions& options) {
  return TextReader(lines, options).Read();
}

}  // namespace faltung::filters
