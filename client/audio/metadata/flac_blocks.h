// The metadata blocks at the start of a FLAC file.

#pragma once

#include <cstdint>

#include "client/audio/io/file_range.h"
#include "client/audio/metadata/metadata.h"

namespace faltung::audio {

// Reads the blocks of the FLAC file at the start of the range, and gives its first frame's offset.
int64_t ReadFlacBlocks(FileRange& range, Metadata& metadata);

// Replaces all blocks of a finished FLAC file, except for its STREAMINFO.
void WriteFlacBlocks(const Metadata& metadata, FileRange& file, Losses& losses);

}  // namespace faltung::audio
