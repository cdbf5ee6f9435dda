#include "client/filters/table/tap_table.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/table/axes.h"
#include "client/filters/table/iir.h"
#include "client/filters/table/roles.h"

namespace faltung::filters {
namespace {

// More columns than this, and than there are rows, suggest that the rows are the channels.
constexpr int64_t kUsualMaxChannels = 8;

Series ColumnOf(const TapTable& table, int64_t column) {
  return {&table.real[column], table.row_count(), table.column_count};
}

Role RoleOfColumn(const TapTable& table, int64_t column) {
  return column < std::ssize(table.headings) ? RoleOf(table.headings[column]) : Role::kNone;
}

// Whether the first row counts 0, 1 and so on, as the headings that pandas writes by default do.
bool StartsWithColumnNumbers(const TapTable& table) {
  for (int64_t column = 0; column < table.column_count; ++column) {
    if (table.real[column] != static_cast<double>(column)) return false;
  }
  return table.column_count > 1 && table.row_count() > 1;
}

bool IsIndex(const TapTable& table, int64_t column) {
  if (column + 1 >= table.column_count) return false;
  const Series axis = ColumnOf(table, column);
  const Role role = RoleOfColumn(table, column);
  if (role == Role::kTime && axis.size() < 3) return true;
  if (role == Role::kIndex && axis.size() == 2) return axis.Step() == 1;
  return (column == 0 || role == Role::kTime || role == Role::kIndex) && CountsUpEvenly(axis);
}

void DropColumn(TapTable& table, int64_t column) {
  for (std::vector<double>* values : {&table.real, &table.imag}) {
    size_t kept = 0;
    for (int64_t i = 0; i < std::ssize(*values); ++i) {
      if (i % table.column_count != column) (*values)[kept++] = (*values)[i];
    }
    values->resize(kept);
  }
  if (!table.headings.empty()) table.headings.erase(table.headings.begin() + column);
  --table.column_count;
}

// Judges the table both by its columns and by its rows, since either may be the channels.
std::optional<NotTaps> Judge(const TapTable& table, int64_t index_count) {
  constexpr int64_t kMaxSeries = 1024;
  std::vector<Series> all_columns;
  std::vector<Series> rows;
  const int64_t width = table.column_count - index_count;
  for (int64_t i = 0; table.column_count <= kMaxSeries && i < table.column_count; ++i) {
    all_columns.push_back(ColumnOf(table, i));
  }
  for (int64_t i = 0; table.row_count() <= kMaxSeries && i < table.row_count(); ++i) {
    rows.emplace_back(&table.real[i * table.column_count + index_count], width);
  }
  const auto columns = std::span(all_columns).subspan(all_columns.empty() ? 0 : index_count);
  std::optional<NotTaps> found;
  if (!table.headings.empty() && !columns.empty()) {
    // Frequencies may have passed for an index.
    found = JudgeHeadings(table.headings, all_columns);
    if (!found && index_count > 0) {
      found = JudgeHeadings(std::span(table.headings).subspan(index_count), columns);
    }
  }
  const bool is_wide = width > table.row_count();
  if (!found && RoleOfColumn(table, 0) != Role::kTime)
    found = JudgeAxis(all_columns, Orientation::kColumns);
  if (!found && index_count > 0) found = JudgeAxis(columns, Orientation::kColumns);
  if (!found && is_wide) found = JudgeAxis(rows, Orientation::kRows);
  if (found || !table.imag.empty()) return found;
  found = JudgeValues(columns, Orientation::kColumns);
  // The rows of a stereo filter of two taps fit too easily, unless the first is like a numerator.
  const bool may_be_first_order = rows.size() == 2 && rows[0].IsMirrored();
  if (!found && (is_wide || width > 2 || may_be_first_order))
    found = JudgeValues(rows, Orientation::kRows);
  return found;
}

// Changes a table until it has one column for each channel, and notes what it has decided.
class Arranger {
 public:
  Arranger(TapTable& table, const FlagNames& flags, std::vector<Notice>& notices)
      : table_(table), flag_(flags.channels), notices_(notices) {}

  // Drops a column of times that is not the first, as the keys of a JSON object may put it.
  void DropLaterIndex() {
    for (int64_t column = 1; column < std::ssize(table_.headings); ++column) {
      const Role role = RoleOfColumn(table_, column);
      if (role != Role::kTime && role != Role::kIndex) continue;
      if (!CountsUpEvenly(ColumnOf(table_, column))) continue;
      notices_.push_back(Info("the column {} counts up evenly, so it is dropped; {} {} keeps it",
                              Excerpt(table_.headings[column]), flag_, table_.column_count));
      DropColumn(table_, column);
      return;
    }
  }

  // `channel_count` is 0 if nobody has stated it. An error continues a sentence that starts with
  // the table's name.
  absl::Status Arrange(int channel_count, int64_t index_count) {
    const int64_t rows = table_.row_count();
    const int64_t columns = table_.column_count;
    if (channel_count == columns) return absl::OkStatus();
    if (channel_count == 0 && StartsWithColumnNumbers(table_)) {
      notices_.push_back(
          Info("the first row counts 0, 1 and so on, and is taken as taps; if it is a heading, "
               "delete it"));
    }
    if (channel_count != 0) {
      const int64_t spare = columns - channel_count;
      index_count = spare > 0 && spare <= index_count ? spare : 0;
    }
    if (index_count > 0) {
      for (int64_t i = 0; i < index_count; ++i) DropColumn(table_, 0);
      const bool is_one = index_count == 1;
      notices_.push_back(
          Info("the first {} up evenly, so {} dropped as an index or a time; {} {} keeps {}",
               is_one ? "column counts" : "two columns count", is_one ? "it is" : "they are", flag_,
               columns, is_one ? "it" : "them"));
    } else if (channel_count == 0 && RoleOfColumn(table_, 0) == Role::kTime && columns > 1 &&
               ColumnOf(table_, 0).Rises()) {
      return BadInput(
          "has times that are not evenly spaced, as those of taps must be. If the first column is "
          "a channel, give {} {}",
          flag_, columns);
    }
    if (channel_count <= 1) DivideByDenominator();
    if (table_.column_count == columns) {
      if (channel_count == 0 && rows > 1 && columns > std::max(rows, kUsualMaxChannels)) {
        return BadInput(
            "has {0} rows of {1} numbers. Give {2} {0} if each row is a channel, or {2} {1} if "
            "each column is",
            rows, columns, flag_);
      }
      if (rows == std::max(1, channel_count)) table_.Transpose();
      if (channel_count == 0 && rows > 1) NoteDoubts();
    }
    if (channel_count == 0 || channel_count == table_.column_count) return absl::OkStatus();
    return BadInput("has {} of {}, which does not fit {}", Count(rows, "row"),
                    Count(columns, "number"),
                    channel_count == table_.stated_channel_count
                        ? "the " + Count(channel_count, "channel") + " that it states"
                        : fmt::format("{} {}", flag_, channel_count));
  }

  void NoteOrderOfSides() {
    const std::vector<std::string>& headings = table_.headings;
    for (size_t i = 1; i < headings.size() && RoleOf(headings[i - 1]) != Role::kLeft; ++i) {
      if (RoleOf(headings[i - 1]) != Role::kRight || RoleOf(headings[i]) != Role::kLeft) continue;
      notices_.push_back(
          Warning("the heading {} comes before {}, but the columns are taken in their order, in "
                  "which the left channel comes first",
                  Excerpt(headings[i - 1]), Excerpt(headings[i])));
      return;
    }
  }

 private:
  // Under the headings b and a, a denominator without feedback is no channel.
  void DivideByDenominator() {
    if (table_.column_count != 2) return;
    const int64_t a = RoleOfColumn(table_, 0) == Role::kDenominator ? 0 : 1;
    if (a == 0 && table_.headings[0].size() == 1) return;  // Channels A and B.
    const Series denominator = ColumnOf(table_, a).Trimmed();
    const double divisor = denominator[0];
    if (RoleOfColumn(table_, a) != Role::kDenominator ||
        RoleOfColumn(table_, 1 - a) != Role::kNumerator || denominator.size() > 1 || divisor == 0) {
      return;
    }
    notices_.push_back(
        Info("the column {} is a denominator without feedback, so the filter has one channel; {} 2 "
             "keeps both",
             Excerpt(table_.headings[a]), flag_));
    DropColumn(table_, a);
    table_.DivideBy(divisor);
  }

  // Notes columns that are taken as channels, but may have been meant as something else.
  void NoteDoubts() {
    const int64_t rows = table_.row_count();
    const int64_t columns = table_.column_count;
    if (columns > rows) {
      notices_.push_back(
          Info("there are more columns than rows, and they are taken as {} channels of {}; give {} "
               "{} if each row is a channel",
               columns, Count(rows, "tap"), flag_, rows));
    } else if (columns == 2 && (RoleOfColumn(table_, 0) == Role::kImaginary ||
                                RoleOfColumn(table_, 1) == Role::kImaginary)) {
      notices_.push_back(
          Warning("the real and imaginary parts are taken as two channels; for an I/Q filter, save "
                  "complex numbers as text such as 1+2j, or in a .npy or .mat file"));
    } else if (columns == 2 && table_.headings.empty() && rows <= 5 && table_.real[0] != 0 &&
               MayBeDenominator(ColumnOf(table_, 1))) {
      notices_.push_back(Info(
          "the two columns are taken as channels; if they are b and a of an IIR filter, export its "
          "impulse response instead"));
    }
  }

  TapTable& table_;
  const std::string& flag_;  // The one that states the channel count.
  std::vector<Notice>& notices_;
};

}  // namespace

void TapTable::DivideBy(double divisor) {
  for (double& value : real) value /= divisor;
  for (double& value : imag) value /= divisor;
}

void TapTable::Transpose() {
  const int64_t rows = row_count();
  for (std::vector<double>* values : {&real, &imag}) {
    if (rows == 1 || column_count == 1) break;
    std::vector<double> turned(values->size());
    for (int64_t i = 0; i < std::ssize(turned); ++i) {
      turned[i] = (*values)[i % rows * column_count + i / rows];
    }
    *values = std::move(turned);
  }
  column_count = rows;
  headings.clear();
}

FilterData ToIqMatrix(const Series& real, const Series& imag) {
  FilterData filter = {.channel_count = 4, .input_count = 2};
  filter.taps.reserve(4 * real.size());
  for (int64_t i = 0; i < real.size(); ++i)
    filter.taps.insert(filter.taps.end(), {real[i], imag[i], -imag[i], real[i]});
  filter.notices.push_back(Info(
      "the taps are complex, so they become a matrix for streams with the two channels I and Q"));
  return filter;
}

absl::StatusOr<FilterData> ToFilter(TapTable table, const FilterFileOptions& options,
                                    const std::string& name) {
  const bool is_overruled = options.channel_count != 0;
  const int channel_count = is_overruled ? options.channel_count : table.stated_channel_count;
  if (table.may_be_one_list && channel_count == 1) {
    table.column_count = 1;
    table.headings.clear();
  }
  // pandas puts its index before a column of times, so there may be two.
  int64_t index_count = 0;
  while (index_count < 2 && IsIndex(table, index_count)) ++index_count;
  std::vector<Notice> notices;
  Arranger arranger(table, options.flags, notices);
  if (index_count == 0 && channel_count < table.column_count) arranger.DropLaterIndex();
  // A file that states its channels means them as taps.
  if (!table.not_taps && table.stated_channel_count == 0)
    table.not_taps = Judge(table, index_count);
  if (table.not_taps) {
    if (!is_overruled) return Prefixed(name + ": ", table.not_taps->Refusal(options.flags));
    notices.push_back(Warning("{}. It is taken as taps because of {}", table.not_taps->Describe(),
                              options.flags.channels));
  }
  if (table.may_be_one_list && table.column_count > 1 && channel_count == 0) {
    return BadInput(
        "{0} may be one list that goes on from line to line, or a table. Give {1} 1 or {1} {2}",
        name, options.flags.channels, table.column_count);
  }
  RETURN_IF_ERROR(Prefixed(name + " ", arranger.Arrange(channel_count, index_count)));
  arranger.NoteOrderOfSides();
  if (!table.imag.empty() && table.column_count > 1) {
    return BadInput("{} has {} channels of complex taps; a filter can have one", name,
                    table.column_count);
  }
  FilterData filter = table.imag.empty()
                          ? FilterData{std::move(table.real), static_cast<int>(table.column_count)}
                          : ToIqMatrix(Series(table.real), Series(table.imag));
  filter.notices.insert(filter.notices.end(), notices.begin(), notices.end());
  return filter;
}

}  // namespace faltung::filters
