// The two kinds of AudioWriter. Formats are named by libsndfile's numbers, as in a Destination.

#ifndef FALTUNG_CLIENT_AUDIO_WRITING_WRITERS_H_
#define FALTUNG_CLIENT_AUDIO_WRITING_WRITERS_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <optional>

#include "client/audio/writing/audio_writer.h"
#include "client/common/output_file.h"

namespace faltung::audio {

struct WriterSetup {
  std::unique_ptr<OutputFile> file;
  int container = 0;
  AudioFormat audio;
  const Metadata& metadata;
  std::optional<int64_t> max_frames;
  Length length = Length::kEstimate;
};

// For raw samples, WAV, RF64 and Wave64, whose samples are written as they are given.
absl::StatusOr<std::unique_ptr<AudioWriter>> CreatePlainWriter(WriterSetup setup);

// For all others. The file must be able to seek.
absl::StatusOr<std::unique_ptr<AudioWriter>> CreateSoundFileWriter(WriterSetup setup);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_WRITING_WRITERS_H_
