// Asks ffprobe what a file holds.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/audio/io/file_range.h"
#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

// The audio stream to read, which is the file's default one, or else its first.
struct ProbedStream {
  int index = 0;                              // Among all streams.
  std::optional<SampleFormat> stored_format;  // Unset if the codec is lossy.
  double seconds = 0;  // Without the encoder's padding. It may be an estimate, or 0 if unknown.
  int audio_stream_count = 0;
  std::vector<std::string> other_decoders;  // Those of the file's video and pictures.
};

// Also adds the file's tags and pictures to `metadata`.
absl::StatusOr<ProbedStream> Probe(const FileRange& range, const FileFormat& format,
                                   Metadata& metadata);

}  // namespace faltung::audio
