// Makes the header of a WAV, an RF64 or a Wave64, in a form that no common program warns of.

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

struct WavHeader {
  enum class Form {
    kShort,     // Plain WAV, whose sizes have 32 bits.
    kGrowable,  // Plain WAV, with room to become RF64 in place when the sizes need that.
    kRf64,
    kW64,
  };

  Form form = Form::kShort;
  AudioFormat audio;  // The rate must be a whole number.
  ChannelLayout layout;
  std::vector<NativeChunk> chunks;    // To go before the samples.
  std::optional<int64_t> data_bytes;  // If unset, the samples reach to the end of the file.
  int64_t trailer_bytes = 0;          // The size of the padding and chunks after the samples.
  // Whether the header can never be rewritten, as on a pipe. Any other header keeps its size when
  // data_bytes is set later.
  bool is_final = false;

  // Whether the sizes need more than 32 bits.
  bool is_long() const;
  std::string Render() const;
};

}  // namespace faltung::audio
