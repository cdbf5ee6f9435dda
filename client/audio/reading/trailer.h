// What may follow the samples of a file: chunks, tags, padding, and then another whole file.

#ifndef FALTUNG_CLIENT_AUDIO_READING_TRAILER_H_
#define FALTUNG_CLIENT_AUDIO_READING_TRAILER_H_

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/lookahead.h"
#include "client/audio/metadata/metadata.h"
#include "client/common/input_file.h"

namespace faltung::audio {

// Whether the samples end at `offset`, as the header says, since what follows is none of them.
// Fewer than `frame_bytes` before the end of the file are padding.
bool IsTrailer(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax, int64_t frame_bytes);

// Whether the sizes of the chunks from `offset` on add up to `size`, as those of samples do not.
bool AreChunks(Lookahead& bytes, int64_t offset, int64_t size, const ChunkSyntax& syntax);

// For samples of unknown length, where any offset might be the end, so only what is unmistakable
// counts. The first is a quick search, from `from` on, at the multiples of `step`, and after
// a pad byte if that is odd. It gives the size of the bytes if there is no place to ask the second
// about.
size_t FindPossibleEnd(std::span<const std::byte> bytes, size_t from, size_t step);
bool IsCertainEnd(Lookahead& bytes);

// Reads chunks, tags and padding, up to the end of the file or to whatever else comes.
absl::Status ReadTrailer(InputFile& file, const ChunkSyntax& syntax, Metadata& metadata);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_TRAILER_H_
