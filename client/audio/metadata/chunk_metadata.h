// Metadata in the chunks of WAV, Wave64, AIFF and CAF, and in the header of an AU.

#pragma once

#include <string_view>
#include <vector>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/lookahead.h"
#include "client/audio/metadata/metadata.h"

namespace faltung::audio {

// Both add what one chunk holds to `metadata`.
void ReadChunk(std::string_view id, std::string_view body, const ChunkSyntax& syntax,
               Metadata& metadata);
void ReadChunk(Lookahead& bytes, const ChunkPlace& chunk, const ChunkSyntax& syntax,
               Metadata& metadata);

// All the chunks of metadata for a WAV, an AIFF or a CAF. A WAV's layout is in its fmt chunk
// instead.
std::vector<NativeChunk> MakeChunks(const Metadata& metadata, Container container, Losses& losses);

}  // namespace faltung::audio
