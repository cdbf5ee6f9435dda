// What is done with a SOFA set once HDF5 has read its variables, which happens in a child process.
// An input is a byte of options, and then SOFA's variables: each a byte for its size and its
// floats.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "client/filters/binaural/measurements.h"
#include "client/filters/binaural/speakers.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

constexpr filters::TapLimits kLimits = {.max_taps = 300, .max_values = 4000};

std::vector<double> TakeFloats(std::string_view& input) {
  if (input.empty()) return {};
  std::vector<float> values(
      std::min<size_t>(static_cast<uint8_t>(input[0]), (input.size() - 1) / 4));
  if (!values.empty()) std::memcpy(values.data(), &input[1], 4 * values.size());
  input.remove_prefix(1 + 4 * values.size());
  return {values.begin(), values.end()};
}

std::string Variables(std::initializer_list<std::vector<float>> variables) {
  std::string bytes;
  for (const std::vector<float>& values : variables) {
    bytes += static_cast<char>(values.size());
    bytes.append(reinterpret_cast<const char*>(values.data()), 4 * values.size());
  }
  return bytes;
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::vector<float> taps = {1, 0.5, 0.25, 0, -1, 2, 3, 4};
  return {"\1\2\2\2" + Variables({taps, {48000}, {0, 2.5}, {30, 0, 1, -90, 10, 2}}),
          "\3\2\2\2" + Variables({taps, {8000, 8000}, {1, 2, 0.3F, 40}, {30, 0, 1, 200, 0, 1}}),
          "\x21\2\2\2" + Variables({taps, {48000}, {0, 2.5}, {30, 0, 1, 30, 100, 2}}),
          "\4\2\1\4" + Variables({taps, {44100}, {3}, {2, 0, 1}, {0, 0, 1}, {1, 0, 0, 0, 1, 0}}),
          "\x4c\1\2\2" + Variables({taps,
                                    {48000},
                                    {0, 1, 2, 3},
                                    {0, 0, 0},
                                    {0, 0, 0},
                                    {1, 0, 0},
                                    {0, 1, 1},
                                    {0, 1, 0},
                                    {0, 0, 1},
                                    {2, 1, 0, 2, -1, 0}})};
}

bool Try(const std::string& input) {
  if (input.size() < 4) return false;
  std::string_view rest = std::string_view(input).substr(4);
  std::array<std::vector<double>, 10> values;
  for (std::vector<double>& variable : values) variable = TakeFloats(rest);
  const auto size = [&](int i) { return static_cast<uint8_t>(input[i]); };
  const int emitter_count = 1 + (size(0) >> 6);
  const auto read = [&](int64_t index, int64_t emitter) -> absl::StatusOr<std::vector<double>> {
    Require(index >= 0 && index < size(1) && emitter >= 0 && emitter < emitter_count,
            "the measurement exists");
    values[0].resize(size_t{size(2)} * size(3));
    return values[0];
  };
  const bool is_spherical = (input[0] & 1) != 0;
  filters::FilterFileOptions options = {.limits = kLimits};
  if ((input[0] & 2) != 0) options.speakers = filters::kSevenPointOne;
  if ((input[0] & 4) != 0) options.azimuth = -70;
  if ((input[0] & 8) != 0) options.distance = 1.5;
  if ((input[0] & 16) != 0 && !options.speakers) options.measurement = 2;
  options.is_bank = (input[0] & 32) != 0 && !options.speakers;
  const auto filter = filters::PickMeasurements({size(1),
                                                 size(2),
                                                 size(3),
                                                 read,
                                                 values[1],
                                                 values[2],
                                                 {values[3], is_spherical},
                                                 {values[4]},
                                                 {values[5]},
                                                 {values[6], is_spherical},
                                                 {values[7]},
                                                 {values[8]},
                                                 emitter_count,
                                                 {values[9], is_spherical}},
                                                options);
  if (!filter.ok()) return false;
  Require(filter->channel_count == size(2) * (options.speakers ? 8 : 1) &&
              filter->tap_count() >= size(3),
          "each receiver has a channel, with all its taps");
  Require(filter->tap_count() <= kLimits.max_taps + 1025,
          "only a delay's ringing passes the limit");
  Require(options.is_bank == (filter->direction_count() > 0), "only a bank has directions");
  for (int64_t i = 0; i < filter->direction_count(); ++i) {
    Require(std::isfinite(filter->angles[2 * i]) && std::abs(filter->angles[2 * i + 1]) <= 90,
            "a server takes each direction");
  }
  Require(std::isfinite(filter->sample_rate_hz) && filter->sample_rate_hz > 0, "there is a rate");
  return true;
}

}  // namespace faltung::fuzz
