// WAV on pipes, which libsndfile cannot write, and reads only as far as a header says that was
// written before the length was known.

#ifndef FALTUNG_CLIENT_AUDIO_WAV_HEADER_H_
#define FALTUNG_CLIENT_AUDIO_WAV_HEADER_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <string>

#include "client/audio/sample_format.h"
#include "client/common/input_file.h"

namespace faltung::audio {

struct WavHeader {
  AudioFormat audio;
  bool is_unsigned_8 = false;         // Then the audio's format is the one to widen it to.
  int64_t size = 0;                   // The samples come next.
  std::optional<int64_t> data_bytes;  // Unknown if the header has a placeholder.
};

// Peeks at the header of a little-endian WAV or RF64 of plain samples, and no further. Gives
// nothing for any other content.
absl::StatusOr<std::optional<WavHeader>> PeekWavHeader(InputFile& file);

// The rate must be a whole number.
std::string MakeWavHeader(const AudioFormat& audio, std::optional<int64_t> data_bytes);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_WAV_HEADER_H_
