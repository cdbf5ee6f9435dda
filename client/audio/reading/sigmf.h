// SigMF recordings: samples in NAME.sigmf-data, and the JSON that describes them in
// NAME.sigmf-meta. A tar archive may hold the two. The JSON travels to an output as a chunk of the
// Metadata.

#ifndef FALTUNG_CLIENT_AUDIO_READING_SIGMF_H_
#define FALTUNG_CLIENT_AUDIO_READING_SIGMF_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "client/audio/metadata/metadata.h"
#include "client/audio/reading/capture.h"
#include "client/common/input_file.h"

namespace faltung::audio {

struct SigmfPaths {
  std::string data;
  std::string meta;
};

// For the path of either file. Any other gives nothing.
std::optional<SigmfPaths> SigmfPathsOf(const std::string& path);

struct Recording {
  std::unique_ptr<InputFile> file;
  Capture capture;
};
absl::StatusOr<Recording> OpenSigmf(const SigmfPaths& paths);

// Reads a pipe to its end, and leaves the file at the samples. It gives nothing for a tar archive
// without a recording.
absl::StatusOr<std::optional<Capture>> OpenSigmfArchive(InputFile& file);

// Moves the captures and the annotations in JSON that one of the above has read.
std::string RetimeSigmf(const std::string& json, const Retiming& retiming);

// The JSON for so many frames of output, with all of the input's that still holds.
std::string DescribeAsSigmf(const AudioFormat& audio, int64_t frame_count,
                            const Metadata& metadata);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_SIGMF_H_
