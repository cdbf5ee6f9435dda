// SigMF recordings: samples in NAME.sigmf-data, and the JSON that describes them in
// NAME.sigmf-meta. A tar archive may hold the two. The JSON travels to an output as a chunk of the
// Metadata.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "client/audio/metadata/metadata.h"
#include "client/audio/raw/raw_signal.h"
#include "client/common/input_file.h"

namespace faltung::audio {

struct SigmfPaths {
  std::string data;
  std::string meta;
};

// Takes the path of either file of a recording, and gives nothing for any other path.
std::optional<SigmfPaths> SigmfPathsOf(const std::string& path);

struct Recording {
  std::unique_ptr<InputFile> file;
  RawSignal signal;
};
absl::StatusOr<Recording> OpenSigmf(const SigmfPaths& paths);

// Reads a pipe to its end, and leaves the file at the first sample. Gives nothing for a tar archive
// without a recording.
absl::StatusOr<std::optional<RawSignal>> OpenSigmfArchive(InputFile& file);

// The JSON for an output of `frame_count` frames, with all of the input's JSON that is still true.
std::string DescribeAsSigmf(const AudioFormat& audio, int64_t frame_count,
                            const Metadata& metadata);

}  // namespace faltung::audio
