// What may follow the samples of a file: chunks, tags, padding, and then another whole file.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <span>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/lookahead.h"
#include "client/audio/reading/decoder.h"
#include "client/common/input_file.h"

namespace faltung::audio {

// Whether what lies at `offset`, where the header says that the samples end, is no more samples.
// Fewer than `frame_bytes` before the end of the file are padding.
bool IsTrailer(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax, int64_t frame_bytes);

// Whether the `size` bytes at `offset` are chunks whose sizes add up to exactly that.
bool AreChunks(Lookahead& bytes, int64_t offset, int64_t size, const ChunkSyntax& syntax);

// A quick search through samples of unknown length. Gives the first offset from `from` on where a
// trailer might start, or else the size of `bytes`. It tries the multiples of `step`, and if that
// is odd, also the offsets one pad byte later.
size_t FindPossibleEnd(std::span<const std::byte> bytes, size_t from, size_t step);

// Whether the unread bytes start with a chunk, a tag or a file that cannot be mistaken for samples.
bool IsCertainEnd(Lookahead& bytes);

// Reads chunks, tags and padding into the part's metadata, and notes whether anything else follows.
absl::Status ReadTrailer(InputFile& file, const ChunkSyntax& syntax, Part& part);

}  // namespace faltung::audio
