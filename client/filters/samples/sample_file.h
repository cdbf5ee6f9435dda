// Reads a filter whose taps are samples: those of an audio file, or of a file without a header.

#pragma once

#include <absl/status/statusor.h>

#include <string>

#include "client/audio/reading/audio_reader.h"
#include "client/common/input_file.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// `name` is that of the reader's file.
absl::StatusOr<FilterData> ReadSamples(audio::AudioReader& reader, const std::string& name,
                                       const FilterFileOptions& options);

// Takes the format from the options or from the path's extension, and warns if the samples look
// right only in another.
absl::StatusOr<FilterData> ReadRaw(InputFile& file, const std::string& path,
                                   const FilterFileOptions& options);

// Checks that there are taps, that they are finite, and that they are within the limits.
absl::Status CheckTaps(const FilterData& filter, const std::string& name, const TapLimits& limits);

}  // namespace faltung::filters
