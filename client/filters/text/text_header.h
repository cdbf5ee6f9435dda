// What the comments and titles of a text file say about its taps.

#ifndef FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_
#define FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string_view>

#include "client/filters/table/not_taps.h"

namespace faltung::filters {

struct TextHeader {
  // Takes note of a comment or a title. Fails if that shows that the numbers below cannot be
  // read as one table.
  absl::Status Read(std::string_view line);

  double sample_rate_hz = 0;
  int channel_count = 0;
  int input_count = 0;
  std::optional<int64_t> tap_count;
  std::optional<double> value_count;
  bool is_normalized = false;
  double scale = 1;  // The common factor that MATLAB prints above the numbers.
  std::optional<NotTaps> not_taps;
  bool has_time_column = false;
  bool has_alternating_channels = false;  // In one column.
  bool is_gnu_radio = false;
  bool has_octave_pairs = false;
  int variable_count = 0;
};

absl::Status NotFir();
absl::Status SecondSet();

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_
