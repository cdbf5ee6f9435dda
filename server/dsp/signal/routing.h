// Which input reaches which output, through which channel of a filter.

#pragma once

#include <optional>
#include <vector>

namespace faltung::dsp {

struct Path {
  int input = 0;
  int output = 0;
  int filter_channel = 0;
};

struct Routing {
  int input_count = 0;
  int output_count = 0;
  std::vector<Path> paths;  // In the order of their inputs. An output is the sum of its paths.
};

// Routes a stream through a filter, or gives nothing if the two do not fit together.
//
// With `matrix_inputs` I > 0 the filter is a matrix for streams of I channels, whose channel
// i * O + o leads input i to output o. Otherwise one filter channel serves every input, one input
// feeds every filter channel, or the two pair up.
std::optional<Routing> Route(int stream_channels, int filter_channels, int matrix_inputs);

}  // namespace faltung::dsp
