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

  int64_t tap_count() const { return std::ssize(taps) / channel_count; }
  double at(int64_t tap, int channel) const { return taps[tap * channel_count + channel]; }

  // Pads all channels with zeros if `values` is longer than they are.
  void SetChannel(int channel, const std::vector<double>& values, double gain = 1) {
    taps.resize(std::max(taps.size(), values.size() * channel_count));
    for (size_t n = 0; n < values.size(); ++n) taps[n * channel_count + channel] = gain * values[n];
  }
};

}  // namespace faltung::filters
