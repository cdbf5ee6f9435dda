// Opens a track's input, and decides how its output is written.

#pragma once

#include <absl/status/statusor.h>

#include <memory>

#include "client/audio/reading/audio_reader.h"
#include "client/audio/writing/audio_writer.h"
#include "client/cli/apply_options.h"
#include "client/cli/tracks.h"
#include "client/common/input_file.h"

namespace faltung::cli {

struct TrackInput {
  std::unique_ptr<InputFile> file;
  std::unique_ptr<audio::AudioReader> reader;
  audio::Destination destination;
};

// Finds flags that contradict the track's names, without any reading.
absl::Status CheckTrackUsage(const ApplyOptions& options, const Track& track);

absl::StatusOr<TrackInput> OpenTrack(const ApplyOptions& options, const Track& track);

// The floating-point format to ask of the server, so that a file in this format loses no bits.
audio::SampleFormat ReceivedFormat(audio::SampleFormat written);

}  // namespace faltung::cli
