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

// pandas writes such a heading unless it is told not to.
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

// pandas puts its index before a column of times, so there may be two.
int64_t CountIndexColumns(const TapTable& table) {
  int64_t count = 0;
  while (count < 2 && IsIndex(table, count)) ++count;
  return count;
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

// The keys of a JSON object have no order, so its time may come anywhere.
void DropLaterIndex(TapTable& table, std::vector<std::string>& notices) {
  for (int64_t column = 1; column < std::ssize(table.headings); ++column) {
    const Role role = RoleOfColumn(table, column);
    if ((role != Role::kTime && role != Role::kIndex) || !CountsUpEvenly(ColumnOf(table, column))) {
      continue;
    }
    notices.push_back(
        fmt::format("the column {} counts up evenly, so it is dropped; --channels {} keeps it",
                    Excerpt(table.headings[column]), table.column_count));
    DropColumn(table, column);
    return;
  }
}

// Every table is read both ways, since its channels may be its rows.
std::optional<NotTaps> Judge(const TapTable& table, int64_t index_count) {
  constexpr int64_t kMaxLines = 1024;
  std::vector<Series> all_columns;
  std::vector<Series> rows;
  const int64_t width = table.column_count - index_count;
  for (int64_t i = 0; table.column_count <= kMaxLines && i < table.column_count; ++i) {
    all_columns.push_back(ColumnOf(table, i));
  }
  for (int64_t i = 0; table.row_count() <= kMaxLines && i < table.row_count(); ++i) {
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
    found = JudgeAxis(all_columns, Lines::kColumns);
  if (!found && index_count > 0) found = JudgeAxis(columns, Lines::kColumns);
  if (!found && is_wide) found = JudgeAxis(rows, Lines::kRows);
  if (found || !table.imag.empty()) return found;
  found = JudgeValues(columns, Lines::kColumns);
  // The rows of a stereo filter of two taps fit too easily, unless the first is like a numerator.
  const bool may_be_first_order = rows.size() == 2 && rows[0].IsMirrored();
  if (!found && (is_wide || width > 2 || may_be_first_order))
    found = JudgeValues(rows, Lines::kRows);
  return found;
}

// Under the headings b and a, a denominator without feedback is no channel.
void DivideByDenominator(TapTable& table, std::vector<std::string>& notices) {
  if (table.column_count != 2) return;
  const int64_t a = RoleOfColumn(table, 0) == Role::kDenominator ? 0 : 1;
  if (a == 0 && table.headings[0].size() == 1) return;  // Channels A and B.
  const Series denominator = ColumnOf(table, a).Trimmed();
  const double divisor = denominator[0];
  if (RoleOfColumn(table, a) != Role::kDenominator ||
      RoleOfColumn(table, 1 - a) != Role::kNumerator || denominator.size() > 1 || divisor == 0) {
    return;
  }
  notices.push_back(fmt::format(
      "the column {} is a denominator without feedback, so the filter has one channel; --channels "
      "2 keeps both",
      Excerpt(table.headings[a])));
  DropColumn(table, a);
  for (double& tap : table.real) tap /= divisor;
  for (double& tap : table.imag) tap /= divisor;
}

// What is taken as channels, but may have been meant otherwise.
void NoteDoubts(const TapTable& table, std::vector<std::string>& notices) {
  const int64_t rows = table.row_count();
  const int64_t columns = table.column_count;
  if (columns > rows) {
    notices.push_back(fmt::format(
        "there are more columns than rows, and they are taken as {} channels of {}; give "
        "--channels {} if each row is a channel",
        columns, Count(rows, "tap"), rows));
  } else if (columns == 2 && (RoleOfColumn(table, 0) == Role::kImaginary ||
                              RoleOfColumn(table, 1) == Role::kImaginary)) {
    notices.emplace_back(
        "warning: the real and imaginary parts are taken as two channels; for an I/Q filter, save "
        "complex numbers as text such as 1+2j, or in a .npy or .mat file");
  } else if (columns == 2 && table.headings.empty() && rows <= 5 && table.real[0] != 0 &&
             MayBeDenominator(ColumnOf(table, 1))) {
    notices.emplace_back(
        "the two columns are taken as channels; if they are b and a of an IIR filter, export its "
        "impulse response instead");
  }
}

void NoteOrderOfSides(const TapTable& table, std::vector<std::string>& notices) {
  for (size_t i = 1; i < table.headings.size(); ++i) {
    if (RoleOf(table.headings[i - 1]) == Role::kLeft) return;
    if (RoleOf(table.headings[i - 1]) != Role::kRight || RoleOf(table.headings[i]) != Role::kLeft) {
      continue;
    }
    notices.push_back(fmt::format(
        "warning: the heading {} comes before {}, but the columns are taken in their order, in "
        "which the left channel comes first",
        Excerpt(table.headings[i - 1]), Excerpt(table.headings[i])));
    return;
  }
}

FilterData ToIqMatrix(const TapTable& table) {
  FilterData filter = {.channel_count = 4, .input_count = 2};
  filter.taps.reserve(4 * table.real.size());
  for (size_t i = 0; i < table.real.size(); ++i) {
    filter.taps.insert(filter.taps.end(),
                       {table.real[i], table.imag[i], -table.imag[i], table.real[i]});
  }
  filter.notices.emplace_back(
      "the taps are complex, so they become a matrix for streams with the two channels I and Q");
  return filter;
}

// Leaves one column for each channel. `channel_count` is 0 if nobody has stated it.
absl::Status Arrange(TapTable& table, int channel_count, int64_t index_count,
                     std::vector<std::string>& notices) {
  const int64_t rows = table.row_count();
  const int64_t columns = table.column_count;
  if (channel_count == columns) return absl::OkStatus();
  if (channel_count == 0 && StartsWithColumnNumbers(table)) {
    notices.emplace_back(
        "the first row counts 0, 1 and so on, and is taken as taps; if it is a heading, delete it");
  }
  if (channel_count != 0) {
    const int64_t spare = columns - channel_count;
    index_count = spare > 0 && spare <= index_count ? spare : 0;
  }
  if (index_count > 0) {
    for (int64_t i = 0; i < index_count; ++i) DropColumn(table, 0);
    notices.push_back(fmt::format(
        "the first {} up evenly, so {} dropped as an index or a time; --channels {} keeps {}",
        index_count == 1 ? "column counts" : "two columns count",
        index_count == 1 ? "it is" : "they are", columns, index_count == 1 ? "it" : "them"));
  } else if (channel_count == 0 && RoleOfColumn(table, 0) == Role::kTime && columns > 1 &&
             ColumnOf(table, 0).Rises()) {
    return BadInput(
        "has times that are not evenly spaced, as those of taps must be. If the first column is a "
        "channel, give --channels {}",
        columns);
  }
  if (channel_count <= 1) DivideByDenominator(table, notices);
  if (table.column_count == columns) {
    if (channel_count == 0 && rows > 1 && columns > std::max(rows, kUsualMaxChannels)) {
      return BadInput(
          "has {} rows of {} numbers. Give --channels {} if each row is a channel, or --channels "
          "{} if each column is",
          rows, columns, rows, columns);
    }
    if (rows == std::max(1, channel_count)) Transpose(table);
    if (channel_count == 0 && rows > 1) NoteDoubts(table, notices);
  }
  if (channel_count == 0 || channel_count == table.column_count) return absl::OkStatus();
  return BadInput("has {} of {}, which does not fit {}", Count(rows, "row"),
                  Count(columns, "number"),
                  channel_count == table.stated_channel_count
                      ? "the " + Count(channel_count, "channel") + " that it states"
                      : fmt::format("--channels {}", channel_count));
}

}  // namespace

void Transpose(TapTable& table) {
  const int64_t rows = table.row_count();
  for (std::vector<double>* values : {&table.real, &table.imag}) {
    if (rows == 1 || table.column_count == 1) break;
    std::vector<double> turned(values->size());
    for (int64_t i = 0; i < std::ssize(turned); ++i) {
      turned[i] = (*values)[i % rows * table.column_count + i / rows];
    }
    *values = std::move(turned);
  }
  table.column_count = rows;
  table.headings.clear();
}

absl::StatusOr<FilterData> ToFilter(TapTable table, int channel_count, const std::string& name) {
  const bool is_overruled = channel_count != 0;
  if (channel_count == 0) channel_count = table.stated_channel_count;
  if (table.may_be_one_list && channel_count == 1) {
    table.column_count = 1;
    table.headings.clear();
  }
  const int64_t index_count = CountIndexColumns(table);
  std::vector<std::string> notices;
  if (index_count == 0 && channel_count < table.column_count) DropLaterIndex(table, notices);
  // A file that states its channels means them as taps.
  if (!table.not_taps && table.stated_channel_count == 0) {
    table.not_taps = Judge(table, index_count);
  }
  if (table.not_taps) {
    if (!is_overruled) {
      return BadInput("{}: {}", name, std::string(table.not_taps->Refusal().message()));
    }
    notices.push_back(fmt::format("warning: {}. It is taken as taps because of --channels",
                                  table.not_taps->Describe()));
  }
  if (table.may_be_one_list && table.column_count > 1 && channel_count == 0) {
    return BadInput(
        "{} may be one list that goes on from line to line, or a table. Give --channels 1 or "
        "--channels {}",
        name, table.column_count);
  }
  if (const absl::Status status = Arrange(table, channel_count, index_count, notices);
      !status.ok()) {
    return BadInput("{} {}", name, std::string(status.message()));
  }
  NoteOrderOfSides(table, notices);
  if (!table.imag.empty() && table.column_count > 1) {
    return BadInput("{} has {} channels of complex taps; a filter can have one", name,
                    table.column_count);
  }
  FilterData filter = table.imag.empty()
                          ? FilterData{std::move(table.real), static_cast<int>(table.column_count)}
                          : ToIqMatrix(table);
  filter.notices.insert(filter.notices.end(), notices.begin(), notices.end());
  return filter;
}

}  // namespace faltung::filters
