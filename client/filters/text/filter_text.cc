#include "client/filters/text/filter_text.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>

#include <algorithm>
#include <charconv>
#include <regex>
#include <span>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/table/roles.h"
#include "client/filters/text/number_scanner.h"
#include "client/filters/text/table_builder.h"
#include "client/filters/text/text_header.h"
#include "client/filters/text/titles.h"

namespace faltung::filters {
namespace {

using Kind = Token::Kind;

// So much text without a number is not a filter.
constexpr int64_t kMaxTitleLines = 1000;
constexpr size_t kMaxLabel = 100;

bool StartsWith(std::string_view text, const char* start) {
  return absl::StartsWithIgnoreCase({text.data(), text.size()}, start);
}

bool Matches(std::string_view text, const std::regex& pattern) {
  return text.size() < kMaxLabel && std::regex_match(text.begin(), text.end(), pattern);
}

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
    while (true) {
      ASSIGN_OR_RETURN(const std::optional<Line> line, lines_.Next());
      if (!line) return std::move(*this).Finish();
      absl::Status status = TakeLine(*line);
      // The reason comes before any fault in the rows below.
      if (header_.not_taps && options_.channel_count == 0) status = header_.not_taps->Refusal();
      if (!status.ok()) {
        return BadInput("{}, line {}: {}", name_, line_number_, std::string(status.message()));
      }
    }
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
    if (!skips_rest_of_line_) {
      RETURN_IF_ERROR(TakeText(line.text, line.is_first_piece));
    }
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

  // Takes the comments out.
  absl::Status TakeText(std::string_view text, bool is_line_start) {
    while (true) {
      if (is_in_block_comment_) {
        const size_t end = text.find("*/");
        if (end == std::string_view::npos) return absl::OkStatus();
        is_in_block_comment_ = false;
        text.remove_prefix(end + 2);
      }
      const auto [code, comment] = SplitComment(text, is_line_start);
      if (!code.empty()) {
        RETURN_IF_ERROR(TakeCode(code));
      }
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
    // Later ones are comments like any other, and would only cost time.
    return ++header_lines_ <= kMaxTitleLines ? header_.Read(text) : absl::OkStatus();
  }

  absl::Status TakeCode(std::string_view code) {
    code = TakeLabel(code);
    if (const size_t equals = code.find('='); equals < kMaxLabel) {
      ASSIGN_OR_RETURN(code, TakeAssignment(code, equals));
    }
    if (const size_t at = code.find("array("); at != std::string_view::npos && !denominator_size_) {
      // Several are more likely a numerator and a denominator than channels.
      if (table_.has_begun() || code.rfind("array(") != at) return SecondSet();
    }
    const std::string open_before = open_;
    const ScanStyle style = {comma_.value_or(Comma::kSeparator), header_.has_octave_pairs};
    Scan(code, style, open_, tokens_);
    std::span<const Token> tokens = tokens_;
    if (!table_.has_begun() && !tokens.empty() && tokens.front().text == "taps" &&
        std::count_if(tokens.begin(), tokens.end(), IsWord) == 1 &&
        (header_.is_gnu_radio || tokens.size() > 3)) {
      if (tokens.size() > 1 && tokens[1].text == ",") comma_ = Comma::kSeparator;
      code = code.substr(std::min(code.find_first_of(",; \t"), code.size()));
      open_ = open_before;
      return TakeCode(code);
    }
    if (std::any_of(tokens.begin(), tokens.end(), IsWord)) {
      open_ = open_before;
      return TakeWords(code);
    }
    if (!comma_ && !header_.has_octave_pairs && HasTightComma(code)) {
      RETURN_IF_ERROR(
          DecideComma(code, !open_before.empty() || tokens.front().kind == Kind::kOpen));
      open_ = open_before;
      return TakeCode(code);
    }
    if (!table_.has_begun() && IsPandasHeader(tokens) && HasIndexBelow()) return absl::OkStatus();
    if (denominator_size_) return TakeDenominator(tokens);
    if (is_in_console_row_ && !tokens.empty() && ++lines_in_console_block_ > 1) {
      return BadInput("this is a matrix as MATLAB shows it; save it with writematrix instead");
    }
    RETURN_IF_ERROR(CheckForEmptyRow(code, tokens));
    for (const Token& token : tokens) RETURN_IF_ERROR(table_.Add(token));
    return absl::OkStatus();
  }

  // Gives what follows a label such as "b:" or "a =", if the two mark a numerator and then its
  // denominator.
  std::string_view TakeLabel(std::string_view code) {
    if (code.empty() || !absl::ascii_isalpha(code.front())) return code;
    const size_t end = std::min(code.find_first_of(":=,; \t"), code.size());
    const size_t start = std::min(code.find_first_not_of(":=,; \t", end), code.size());
    const Role role = RoleOf(code.substr(0, end));
    const std::string_view rest = code.substr(start);
    if (rest.find_first_of("+-.0123456789[") != 0 && !rest.starts_with("array(") &&
        !rest.starts_with("np.array(")) {
      return code;
    }
    if (role == Role::kNumerator && !table_.has_begun()) {
      has_numerator_ = true;
      return code.substr(0, start).find('=') == std::string_view::npos ? rest : code;
    }
    if (role != Role::kDenominator || !has_numerator_ || !table_.has_begun()) return code;
    denominator_size_ = 0;
    return rest;
  }

  // For a comment such as "% Numerator".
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
    const bool is_array = value.starts_with("array") || value.starts_with("np.array") ||
                          (!value.empty() && value.find_first_of("[{(") == 0);
    // A number alone is a setting, such as a rate.
    const bool is_list = value.find_first_not_of("0123456789+-.eE, \t") == std::string_view::npos &&
                         value.find_first_of(", \t") != std::string_view::npos && digits.empty();
    if ((is_array || is_list) && !name.empty()) {
      if (table_.has_begun()) return SecondSet();
      return value;
    }
    if (digits.empty() || stem.empty() || value.empty() || !absl::ascii_isalpha(stem.front()) ||
        stem.find_first_of(" ,;") != std::string_view::npos) {
      return code;
    }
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
    static const std::regex kConsoleBlock(R"(Columns? \d+( (through|and) \d+)?:?)");
    static const std::regex kFactor(R"([\d.e+-]+ *\*)");
    if (Matches(code, kConsoleBlock)) {
      is_in_console_row_ = true;
      lines_in_console_block_ = 0;
      return absl::OkStatus();
    }
    if (StartsWith(code, "Denominator:")) {
      if (!table_.has_begun()) return NotFir();
      denominator_size_ = 0;
      return TakeCode(code.substr(code.find(':') + 1));
    }
    if (StartsWith(code, "Numerator:")) {
      RETURN_IF_ERROR(header_.Read(code));
      return TakeCode(code.substr(code.find(':') + 1));
    }
    if (table_.has_begun() && (code == ">>" || code == ">>>"))
      return absl::OkStatus();  // A prompt.
    if (table_.has_begun() || (LooksLikeNumbers(tokens_) && !Matches(code, kFactor))) {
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

  // That of an FIR filter is 1, and perhaps zeros.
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
        "{} may be one channel with a decimal comma, or two channels. Give --channels 1 or "
        "--channels 2",
        Excerpt(code));
  }

  int channel_count() const {
    return options_.channel_count > 0 ? options_.channel_count : header_.channel_count;
  }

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
    absl::StatusOr<TapTable> table = std::move(table_).Finish();
    if (!table.ok()) return BadInput("{}: {}", name_, std::string(table.status().message()));
    if (table->real.empty()) {
      return BadInput(
          "{} has no row of numbers. If it holds samples without a header, give --format", name_);
    }
    if (const absl::Status status = titles_.CheckLast(table->column_count);
        !status.ok() && !header_.is_gnu_radio) {
      return BadInput("{}, {}", name_, std::string(status.message()));
    }
    if (header_.value_count && header_.value_count != table->real.size()) {
      return BadInput("{} has {}, but its header says {}", name_,
                      Count(std::ssize(table->real), "number"), *header_.value_count);
    }
    Annotate(*table);
    ASSIGN_OR_RETURN(FilterData filter, ToFilter(*std::move(table), options_.channel_count, name_));
    if (header_.tap_count && header_.tap_count != filter.tap_count()) {
      return BadInput("{} has {}, but its header says {}", name_, Count(filter.tap_count(), "tap"),
                      *header_.tap_count);
    }
    if (header_.scale != 1) {
      for (double& tap : filter.taps) tap *= header_.scale;
    }
    filter.sample_rate_hz = header_.sample_rate_hz;
    if (filter.input_count == 0) filter.input_count = header_.input_count;
    if (header_.is_normalized) {
      filter.notices.emplace_back(
          "REW has normalised these taps, so their level is not the measured one");
    }
    if (titles_.count() > 0 && !header_.is_gnu_radio) filter.notices.push_back(titles_.Notice());
    if (skipped_row_line_ != 0) {
      filter.notices.push_back(fmt::format(
          "warning: line {} has only empty cells, and is skipped; if it is a silent tap, write 0",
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

  std::optional<Comma> comma_;  // Open until a comma stands between two digits.
  std::string open_;
  std::vector<Token> tokens_;

  int64_t line_number_ = 0;  // The one that an error blames.
  int64_t first_row_line_ = 0;
  bool is_in_rew_header_ = false;  // Whose lines start with numbers that are not taps.
  bool is_in_block_comment_ = false;
  bool skips_rest_of_line_ = false;
  bool is_in_console_row_ = false;  // One row, which MATLAB shows in blocks of columns.
  int lines_in_console_block_ = 0;
  bool has_numerator_ = false;
  std::optional<int64_t> denominator_size_;
  std::string tap_stem_;
  int64_t next_tap_index_ = 0;
  int64_t header_lines_ = 0;
  std::optional<EmptyRow> empty_row_;  // Since the last number.
  int64_t skipped_row_line_ = 0;
};

}  // namespace

absl::StatusOr<FilterData> ReadFilterText(LineReader& lines, const FilterFileOptions& options) {
  return TextReader(lines, options).Read();
}

}  // namespace faltung::filters
