// What the comments and titles of a text file say about its taps.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string_view>

#include "client/filters/table/not_taps.h"

namespace faltung::filters {

struct TextHeader {
  // Sets the fields that a comment or a title states. Fails if the line shows that the numbers
  // below
  // cannot be read as one table.
  absl::Status Read(std::string_view text);

  double sample_rate_hz = 0;
  int channel_count = 0;
  int input_count = 0;
  std::optional<int64_t> tap_count;
  std::optional<double> value_count;
  bool is_normalized = false;
  double scale = 1;  // The common factor that MATLAB prints above the numbers.
  std::optional<NotTaps> not_taps;
  bool has_time_column = false;
  bool has_alternating_channels = false;  // Whether left and right take turns in one column.
  bool is_gnu_radio = false;
  bool has_octave_pairs = false;
  int variable_count = 0;
};

// The errors for an IIR filter, and for a file with more than one array.
absl::Status NotFir();
absl::Status SecondSet();

}  // namespace faltung::filters
