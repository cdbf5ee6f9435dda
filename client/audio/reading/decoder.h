// The decoders behind AudioReader. Each reads one part of the input, which is all of it unless
// several files were joined end to end. After the part's last frame, the input stands at the next.

#ifndef FALTUNG_CLIENT_AUDIO_READING_DECODER_H_
#define FALTUNG_CLIENT_AUDIO_READING_DECODER_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/file_range.h"
#include "client/audio/metadata/metadata.h"
#include "client/audio/reading/audio_reader.h"
#include "client/audio/reading/capture.h"
#include "client/audio/samples/sample_format.h"
#include "client/common/input_file.h"

namespace faltung::audio {

struct Part {
  AudioFormat audio;
  std::optional<SampleFormat> stored_format;
  std::optional<int64_t> frame_count;
  bool is_frame_count_exact = false;
  bool has_successor = false;  // Whether something is known to follow, before the part is read.
  Metadata metadata;

  // What was found wrong with it.
  bool is_truncated = false;
  bool is_damaged = false;
  std::vector<std::string> warnings;
};

// The part and the file must outlive a decoder, which adds to the part what it finds on the way.
class Decoder {
 public:
  virtual ~Decoder() = default;

  // As AudioReader::Read. It is not called again after the end.
  virtual absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) = 0;
};

using DecoderOr = absl::StatusOr<std::unique_ptr<Decoder>>;

// Opens the part at which the file stands.
DecoderOr OpenPart(InputFile& file, const FileFormat& format, Precision precision, Part& part);

// The rest are for one kind of part each.

// Samples that are passed on as they lie, in the part's format or as unsigned bytes. The file
// stands at the first. Without a header they reach to its end.
std::unique_ptr<Decoder> OpenPlain(InputFile& file, const std::optional<SampleHeader>& header,
                                   bool is_unsigned_8, Part& part);

// Sets the part's format and metadata from the capture's.
std::unique_ptr<Decoder> OpenCapture(InputFile& file, Capture capture, Part& part);

// Through libsndfile, which gets just this range.
DecoderOr OpenWithLibsndfile(FileRange range, const FileFormat& format, Precision precision,
                             Part& part);

// Through libmpg123. It sets `used_bytes` to where the part ends in the range.
DecoderOr OpenMpeg(FileRange range, Part& part, int64_t& used_bytes);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_DECODER_H_
