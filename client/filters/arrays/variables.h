// Finds the taps and their rate among the named arrays of a .mat, .npz or JSON file. A reader only
// lists what the file holds; nothing large is unpacked until it is chosen and fits the limits.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/table/tap_table.h"

namespace faltung::filters {

// A reader stops at these, which no file of taps reaches.
inline constexpr size_t kMaxVariables = 100'000;
inline constexpr size_t kMaxNesting = 32;

// An array of up to this many values may be read just to judge what it holds.
inline constexpr int kMaxPreviewValues = 1 << 16;

// A number or an array of numbers.
struct Variable {
  std::string path;            // Such as "data.ir" or "sets{2}".
  std::vector<int64_t> shape;  // Empty for a number that is no array.
  // Gives the values in the file's order, and leaves `column_count` to the caller. An array of more
  // than kMaxPreviewValues is read only once. An error continues a sentence that starts with the
  // path.
  std::function<absl::StatusOr<TapTable>()> read;
  bool is_column_major = false;
};

// The product of the lengths. It is a double, so that a damaged shape cannot overflow it.
double ElementCount(std::span<const int64_t> shape);

// Checks the shape against the limits, and then reads the values. Errors start with `name`.
absl::StatusOr<TapTable> ReadTable(const Variable& variable, const TapLimits& limits,
                                   const std::string& name);

// Takes the array that `options.variable` names, or else the only one.
absl::StatusOr<FilterData> PickFilter(std::span<const Variable> variables,
                                      const FilterFileOptions& options, const std::string& name);

}  // namespace faltung::filters
