#include "client/filters/tap_table.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::filters {
namespace {

// More columns than this, and than there are rows, suggest that the rows are the channels.
constexpr int64_t kUsualMaxChannels = 8;

bool StartsWithIndex(const TapTable& table) {
  const int64_t rows = table.row_count();
  if (table.column_count < 2 || rows < 3) return false;
  const auto at = [&](int64_t row) { return table.real[row * table.column_count]; };
  const double step = (at(rows - 1) - at(0)) / static_cast<double>(rows - 1);
  // Times are rounded, to a few decimals or to six digits. A long run is no accident even then.
  const double slack = (rows < 16 ? 0.05 : 0.5) * step;
  for (int64_t row = 0; row < rows; ++row) {
    const double miss = std::abs(at(row) - at(0) - step * static_cast<double>(row));
    if (miss > std::max(slack, 1e-5 * std::abs(at(row)))) return false;
  }
  return step > 0;
}

// pandas writes such a heading unless it is told not to.
bool StartsWithColumnNumbers(const TapTable& table) {
  for (int64_t column = 0; column < table.column_count; ++column) {
    if (table.real[column] != static_cast<double>(column)) return false;
  }
  return table.column_count > 1 && table.row_count() > 1;
}

void DropFirstColumn(TapTable& table) {
  for (std::vector<double>* values : {&table.real, &table.imag}) {
    size_t kept = 0;
    for (size_t i = 0; i < values->size(); ++i) {
      if (i % table.column_count != 0) (*values)[kept++] = (*values)[i];
    }
    values->resize(kept);
  }
  --table.column_count;
}

void Transpose(TapTable& table) {
  const int64_t rows = table.row_count();
  for (std::vector<double>* values : {&table.real, &table.imag}) {
    if (rows == 1) break;
    std::vector<double> turned(values->size());
    for (int64_t i = 0; i < std::ssize(turned); ++i) {
      turned[i] = (*values)[i % rows * table.column_count + i / rows];
    }
    *values = std::move(turned);
  }
  table.column_count = rows;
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

}  // namespace

absl::StatusOr<FilterData> ToFilter(TapTable table, int channel_count, const std::string& name) {
  if (table.may_be_one_list && table.column_count > 1 && channel_count == 0) {
    return BadInput(
        "{} may be one list that goes on from line to line, or a table. Give --channels 1 or "
        "--channels {}",
        name, table.column_count);
  }
  if (table.may_be_one_list && channel_count == 1) table.column_count = 1;
  const int64_t rows = table.row_count();
  const int64_t columns = table.column_count;
  const bool may_have_heading = channel_count == 0 && StartsWithColumnNumbers(table);
  const bool drops_index =
      (channel_count == 0 || channel_count == columns - 1) && StartsWithIndex(table);
  if (drops_index) {
    DropFirstColumn(table);
  } else if (channel_count == 0 && rows > 1 && columns > std::max(rows, kUsualMaxChannels)) {
    return BadInput(
        "{} has {} rows of {} numbers. Give --channels {} if each row is a channel, or --channels "
        "{} if each column is",
        name, rows, columns, rows, columns);
  } else if (channel_count != columns && rows == std::max(1, channel_count)) {
    Transpose(table);
  } else if (channel_count != 0 && channel_count != columns) {
    return BadInput("{} has {} of {}, which does not fit --channels {}", name, Count(rows, "row"),
                    Count(columns, "number"), channel_count);
  }
  if (!table.imag.empty() && table.column_count > 1) {
    return BadInput("{} has {} channels of complex taps; a filter can have one", name,
                    table.column_count);
  }
  FilterData filter = table.imag.empty()
                          ? FilterData{std::move(table.real), static_cast<int>(table.column_count)}
                          : ToIqMatrix(table);
  if (may_have_heading) {
    filter.notices.emplace_back(
        "the first row counts 0, 1 and so on, and is taken as taps; if it is a heading, delete it");
  }
  if (drops_index) {
    filter.notices.push_back(fmt::format(
        "the first column counts up evenly, so it is dropped as an index or a time; --channels {} "
        "keeps it",
        columns));
  }
  return filter;
}

}  // namespace faltung::filters
