// A filter on its way between a file and the server, and what its readers are told.

#ifndef FALTUNG_CLIENT_FILTERS_FILTER_DATA_H_
#define FALTUNG_CLIENT_FILTERS_FILTER_DATA_H_

#include <absl/status/status.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/samples/sample_format.h"
#include "client/common/errors.h"

namespace faltung::filters {

struct FilterData {
  std::vector<double> taps;  // Interleaved.
  int channel_count = 1;
  int input_count = 0;
  double sample_rate_hz = 0;  // 0 if unstated.
  // What a reader has decided that the user should know. One that starts with "warning: " means
  // that the taps may be wrong.
  std::vector<std::string> notices;

  int64_t tap_count() const { return std::ssize(taps) / channel_count; }
  double at(int64_t tap, int channel) const { return taps[tap * channel_count + channel]; }

  // Lengthens all channels with zeros, if these values need that.
  void SetChannel(int channel, const std::vector<double>& values, double gain = 1) {
    taps.resize(std::max(taps.size(), values.size() * channel_count));
    for (size_t n = 0; n < values.size(); ++n) taps[n * channel_count + channel] = gain * values[n];
  }
};

// The server's. A reader stops at them, so a file of any size takes bounded time and memory.
struct TapLimits {
  int64_t max_taps = int64_t{1} << 23;
  int64_t max_values = int64_t{1} << 25;

  absl::Status Check(int64_t tap_count, int64_t value_count) const {
    if (tap_count > max_taps) {
      return BadInput("there are more taps than the {} that the server allows (its --max-taps)",
                      max_taps);
    }
    if (value_count > max_values) {
      return BadInput(
          "there are more values than the {} that the server allows (its --max-filter-values)",
          max_values);
    }
    return absl::OkStatus();
  }
};

enum class SpeakerLayout { kStereo, kFivePointOne, kSevenPointOne };

struct FilterFileOptions {
  std::optional<audio::SampleFormat> raw_format;  // For a file without a header.
  int channel_count = 0;                          // 0 if unstated.
  TapLimits limits;
  std::string variable;  // Which array of a file that has several, such as "data.ir".

  // For an equalizer's settings: the rate to make the filter for, and how many channels it will
  // get.
  double design_rate_hz = 0;
  int signal_channel_count = 0;  // 0 if unknown.

  // For a SOFA set: a direction in degrees, or a layout.
  std::optional<double> azimuth;
  std::optional<double> elevation;
  std::optional<SpeakerLayout> speakers;
  bool is_hesuvi =
      false;  // Then the layout is for the caller to make, from the channels as they are.
};

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_FILTER_DATA_H_
