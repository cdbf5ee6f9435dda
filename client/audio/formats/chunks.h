// The containers that are a list of named chunks, one of which holds the samples: WAV in its forms,
// Wave64, AIFF and CAF. AU has no chunks, but a header that says the same things.

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/audio/io/bytes.h"
#include "client/audio/io/lookahead.h"

namespace faltung::audio {

struct ChunkSyntax {
  Container container = Container::kOther;  // kOther if there are no chunks.
  ByteOrder order = ByteOrder::kLittle;
  int id_bytes = 4;
  int size_bytes = 4;
  int alignment = 2;

  int header_bytes() const { return id_bytes + size_bytes; }
  // The bytes beyond its body that a chunk's stated size includes.
  int size_excess() const { return container == Container::kW64 ? header_bytes() : 0; }
  int64_t PaddingAfter(int64_t size) const { return (alignment - size % alignment) % alignment; }
};

ChunkSyntax SyntaxOf(Container container);

// Where a chunk lies, counted from the first unread byte.
struct ChunkPlace {
  std::string id;    // Four characters.
  int64_t body = 0;  // The offset of its body.
  int64_t size = 0;  // Negative if the header has nonsense or a placeholder.
};

// Gives nothing unless there is a header with a printable name at `offset`.
std::optional<ChunkPlace> PeekChunk(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax);

std::string MakeChunkHeader(const ChunkSyntax& syntax, std::string_view id, int64_t size);
// The header, the body and the padding.
std::string MakeChunk(const ChunkSyntax& syntax, std::string_view id, std::string_view body);

// What a file says before its first sample.
struct SampleHeader {
  ChunkSyntax syntax;
  int64_t size = 0;          // The offset of the first sample.
  std::string format_chunk;  // WAV's fmt, or CAF's desc.
  std::vector<ChunkPlace> other_chunks;

  // The stated size of the samples. Unset if the header has a placeholder, or is unfinished.
  std::optional<int64_t> data_bytes;
  bool is_unfinished = false;  // Whether it still has the sizes of an empty file, as after a crash.
  // How many bytes follow the samples, by the stated size of the whole file. 0 if that is unknown.
  int64_t trailer_bytes = 0;

  // The offset and width of the field that states data_bytes, and how much more than that it
  // states.
  int64_t size_field = 0;
  int size_field_bytes = 4;
  int64_t size_excess = 0;
};

// Peeks at the header at `start`, and no further. Gives nothing if no chunk of samples is found.
std::optional<SampleHeader> PeekSampleHeader(Lookahead& bytes, size_t start, Container container);

inline constexpr int kWavInteger = 1;
inline constexpr int kWavFloat = 3;
inline constexpr int kWavMp2 = 0x50;
inline constexpr int kWavMp3 = 0x55;
inline constexpr int kWavExtensible = 0xfffe;

// The format tag of a WAV or Wave64, or for an extensible one the tag in its sub-format.
int WavCodecOf(const SampleHeader& header);

}  // namespace faltung::audio
