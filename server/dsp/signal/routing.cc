#include "server/dsp/signal/routing.h"

#include <algorithm>

namespace faltung::dsp {

std::optional<Routing> Route(int stream_channels, int filter_channels, int matrix_inputs) {
  Routing routing;
  routing.input_count = stream_channels;
  if (matrix_inputs > 0) {
    if (stream_channels != matrix_inputs || filter_channels % matrix_inputs != 0) return {};
    routing.output_count = filter_channels / matrix_inputs;
    for (int channel = 0; channel < filter_channels; ++channel) {
      routing.paths.push_back(
          {channel / routing.output_count, channel % routing.output_count, channel});
    }
    return routing;
  }
  if (filter_channels != 1 && stream_channels != 1 && filter_channels != stream_channels) return {};
  routing.output_count = std::max(stream_channels, filter_channels);
  for (int output = 0; output < routing.output_count; ++output) {
    routing.paths.push_back({output % stream_channels, output, output % filter_channels});
  }
  return routing;
}

}  // namespace faltung::dsp
