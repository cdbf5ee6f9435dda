// The metadata blocks at the start of a FLAC file.

#ifndef FALTUNG_CLIENT_AUDIO_METADATA_FLAC_BLOCKS_H_
#define FALTUNG_CLIENT_AUDIO_METADATA_FLAC_BLOCKS_H_

#include <cstdint>

#include "client/audio/io/file_range.h"
#include "client/audio/metadata/metadata.h"
#include "client/audio/reading/decoder.h"

namespace faltung::audio {

// Reads those of the file at the start of the range, and gives the size of that file.
int64_t SurveyFlac(FileRange& range, Part& part);

// Replaces those of a finished file, but for its STREAMINFO.
void WriteFlacBlocks(const Metadata& metadata, FileRange& file, Losses& losses);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_METADATA_FLAC_BLOCKS_H_
