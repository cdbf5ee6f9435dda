// Reads the .cfg files of Convolver, which Roon and JRiver take too:
//
//   48000 2 2 0    the rate, the inputs, the outputs, and a mask of speakers in hex
//   0 0            each input's delay, in ms
//   0 1.5          each output's delay
//   left.wav       and for each path: a file,
//   0              its channel, from 0,
//   0.0 -1.5       the inputs, here all of input 0 less half of input 1,
//   0.0            and the outputs

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string_view>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

struct CfgHeader {
  int rate_hz = 0;
  int input_count = 0;
  int output_count = 0;
  uint32_t mask = 0;
};

// Gives nothing unless a text that begins with `start` is such a file.
std::optional<CfgHeader> CfgHeaderOf(std::string_view start);

// For a text that has a header.
absl::StatusOr<FilterData> ReadConvolverCfg(const SetUpText& file,
                                            const FilterFileOptions& options);

}  // namespace faltung::filters
