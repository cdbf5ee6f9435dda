// Samples without a header, as radio receivers write them: SigMF's types, of which rtl_sdr's cu8 is
// one. I and Q count as two channels.

#ifndef FALTUNG_CLIENT_AUDIO_READING_CAPTURE_H_
#define FALTUNG_CLIENT_AUDIO_READING_CAPTURE_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

struct CaptureType {
  enum class Kind { kFloat, kSigned, kUnsigned };

  // From a name such as "cf32_le" or "ru8".
  static std::optional<CaptureType> Parse(std::string_view name);

  // The smallest that holds such samples exactly. The middle of an unsigned range is 0, so a byte x
  // stands for (x - 127.5) / 128.
  SampleFormat decoded_format() const;

  bool is_iq = false;
  Kind kind = Kind::kFloat;
  int sample_bytes = 4;
  bool is_big_endian = false;
};

// As on the command line and in file names: "cu8", "cs8", "cs16" and "cf32".
const std::map<std::string, CaptureType>& IqFormatsByName();

// Bytes to pass over, and then bytes of samples. Without a size, those reach to the file's end.
struct Stretch {
  int64_t gap = 0;
  std::optional<int64_t> size;
};

struct Capture {
  CaptureType type;
  int channel_count = 2;
  double sample_rate_hz = 0;
  std::vector<Stretch> stretches = {{}};
  Metadata metadata;

  int64_t frame_bytes() const { return int64_t{type.sample_bytes} * channel_count; }
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_CAPTURE_H_
