// What a stream must give, computed from the proto's comments in the plainest way: whole signals,
// direct convolution, no chunks.

#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "server/session/config.h"
#include "tests/support/reference.h"

namespace faltung::testing {

// A filter as the stream uses it, and when the stream asks for it.
struct ModelFilter {
  Signal taps;
  int channel_count = 1;
  int input_count = 0;
  int64_t lead = 0;
  int64_t frame = 0;
  int64_t fade = 0;
  int64_t middle = 0;  // Where the original filter's middle tap is among these taps.

  int64_t tap_count() const { return std::ssize(taps) / channel_count; }
};

struct ModelOutput {
  int channel_count = 0;
  Signal samples;                     // Before they are converted to the output format.
  double level = 0;                   // The RMS before anything is cut.
  std::vector<int64_t> start_frames;  // Of each filter that is announced.
  std::optional<int64_t> delay;       // That the alignment takes out.
  int64_t first_frame = 0;            // Of the full convolution, before any are skipped.
};

// The first filter is the config's, and the others are switches. A framing must state its hop.
ModelOutput RunModel(const session::StreamConfig& config, const std::vector<ModelFilter>& filters,
                     const Signal& input);

}  // namespace faltung::testing
