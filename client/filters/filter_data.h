// A filter on its way between a file and the server.

#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "client/common/notice.h"

namespace faltung::filters {

struct FilterData {
  std::vector<double> taps;  // Interleaved.
  int channel_count = 1;
  int input_count = 0;        // 0 unless the channels are a matrix.
  double sample_rate_hz = 0;  // 0 if unstated.
  // What a reader has decided for the user. A warning means that the taps may be wrong.
  std::vector<Notice> notices;
  // Whether the file would give another filter for a signal of another rate, or of other channels.
  bool follows_rate = false;
  bool follows_channels = false;
  bool is_set_up = false;  // Whether the file describes a system, as an equalizer's settings do.
  // How many taps lie before time 0, because a stage was resampled. They delay the output.
  int64_t lead = 0;

  // Only a bank has these: the azimuth and the elevation in degrees for each of its responses,
  // which follow each other in `taps`.
  std::vector<double> angles;

  int64_t direction_count() const { return std::ssize(angles) / 2; }
  int64_t tap_count() const {
    return std::ssize(taps) / channel_count / std::max<int64_t>(1, direction_count());
  }
  double at(int64_t tap, int channel) const { return taps[tap * channel_count + channel]; }

  int output_count() const { return channel_count / std::max(1, input_count); }

  std::vector<double> TapsOf(int channel) const {
    std::vector<double> values(tap_count());
    for (int64_t n = 0; n < tap_count(); ++n) values[n] = at(n, channel);
    return values;
  }
  bool IsSilent(int channel) const {
    for (int64_t n = 0; n < tap_count(); ++n) {
      if (at(n, channel) != 0) return false;
    }
    return true;
  }

  // Puts `values` at the taps from `start` on, and pads all channels with zeros if need be.
  void SetChannel(int channel, const std::vector<double>& values, double gain = 1,
                  size_t start = 0) {
    taps.resize(std::max(taps.size(), (start + values.size()) * channel_count));
    for (size_t n = 0; n < values.size(); ++n)
      taps[(start + n) * channel_count + channel] = gain * values[n];
  }
};

}  // namespace faltung::filters
