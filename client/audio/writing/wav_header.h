// Makes the header of a WAV, an RF64 or a Wave64, in a form that no common program warns of.

#ifndef FALTUNG_CLIENT_AUDIO_WRITING_WAV_HEADER_H_
#define FALTUNG_CLIENT_AUDIO_WRITING_WAV_HEADER_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

struct WavHeader {
  enum class Form {
    kShort,     // With sizes of 32 bits.
    kGrowable,  // The same, with room to become RF64 in place when the sizes need it.
    kRf64,
    kW64,
  };

  Form form = Form::kShort;
  AudioFormat audio;  // The rate must be a whole number.
  ChannelLayout layout;
  std::vector<NativeChunk> chunks;    // To go before the samples.
  std::optional<int64_t> data_bytes;  // Without it, the header says that they reach to the end.
  int64_t trailer_bytes = 0;          // All that follows the samples, with their padding.
  // A header that may be rewritten always has the same size, whatever data_bytes is.
  bool is_final = false;

  // Whether the sizes need more than 32 bits.
  bool is_long() const;
  std::string Render() const;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_WRITING_WAV_HEADER_H_
