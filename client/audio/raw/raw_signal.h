// Describes samples that lie in a file as plain numbers: raw input, what radio receivers write, and
// the samples of most WAV files. I and Q count as two channels.

#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

struct RawType {
  enum class Kind {
    kFloat,
    kSigned,
    kUnsigned,  // The middle of the range is 0, so a byte x stands for (x - 127.5) / 128.
    kWavByte,   // A byte x stands for (x - 128) / 128.
    kLow24,     // A signed number in the low three bytes of four, which ALSA calls S24_LE.
  };

  // The smallest format that holds samples of this type exactly.
  SampleFormat decoded_format() const;
  // Converts samples to decoded_format(). The result lies in `samples` or in `buffer`.
  std::span<const std::byte> Decode(std::span<std::byte> samples,
                                    std::vector<std::byte>& buffer) const;

  Kind kind = Kind::kFloat;
  int sample_bytes = 4;
  bool is_iq = false;
  bool is_big_endian = false;
};

// The names of --format: those of the sample formats, "s24_32", and for I/Q "cu8", "cs8", "cs16"
// and "cf32".
const std::map<std::string, RawType>& RawTypesByName();

// The I/Q type that a path's extension names, if any.
std::optional<RawType> IqTypeOf(const std::string& path);

// Whether the top byte of each sample of four bytes is 0 or all ones, as it is in kLow24.
bool FitIn24Bits(std::span<const std::byte> samples);

// A run of samples in a file.
struct Stretch {
  int64_t gap_bytes = 0;              // What to pass over before the samples.
  std::optional<int64_t> data_bytes;  // If unset, the samples reach to the end of the file.
};

struct RawSignal {
  RawType type;
  int channel_count = 1;
  double sample_rate_hz = 0;  // 0 if unknown.
  std::vector<Stretch> stretches = {{}};
  Metadata metadata;
  std::string type_flag;  // The flag that has given the type. Empty if the file itself states it.

  int64_t frame_bytes() const { return int64_t{type.sample_bytes} * channel_count; }
  AudioFormat decoded() const { return {type.decoded_format(), channel_count, sample_rate_hz}; }
};

}  // namespace faltung::audio
