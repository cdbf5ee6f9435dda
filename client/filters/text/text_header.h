// What the comments and titles of a text file say about its taps.

#ifndef FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_
#define FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string_view>

namespace faltung::filters {

struct TextHeader {
  // Takes note of a comment or a title. Fails if that shows the file to hold no FIR taps, or more
  // than the taps of one filter.
  absl::Status Read(std::string_view line);

  double sample_rate_hz = 0;
  int channel_count = 0;
  int input_count = 0;
  std::optional<int64_t> tap_count;
  std::optional<double> value_count;
  bool is_normalized = false;
  double scale = 1;  // The common factor that MATLAB prints above the numbers.
  bool is_gnu_radio = false;
  bool has_octave_pairs = false;
  int variable_count = 0;
};

absl::Status NotFir();
absl::Status SecondSet();

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TEXT_TEXT_HEADER_H_
