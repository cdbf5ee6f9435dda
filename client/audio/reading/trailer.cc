#include "client/audio/reading/trailer.h"

#include <algorithm>
#include <array>
#include <optional>
#include <string_view>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/tags.h"
#include "client/lib/status.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

// A longer run of zeros than this is silence, and not padding.
constexpr int64_t kMaxPaddingBytes = 1 << 16;
constexpr size_t kId3v1Bytes = 128;
constexpr int64_t kId3v1ExtensionBytes = 227;

constexpr std::array kFileStarts = {
    "RIFF????WAVE"sv,  "RF64????WAVE"sv,         "RIFX????WAVE"sv, "BW64????WAVE"sv,
    "FORM????AIF"sv,   "riff\x2e\x91\xcf\x11"sv, "caff\0\1\0\0"sv, ".snd\0\0\0?????\0\0\0"sv,
    "fLaC?\0\0\x22"sv, "OggS\0\2\0\0"sv,         "ID3\3\0?\0"sv,   "ID3\4\0?\0"sv,
    "APETAGEX"sv,      "LYRICSBEGIN"sv};
// Each pattern has at least six known bytes, so that samples do not match by chance.
constexpr std::array kChunkStarts = {
    "LIST????INFO"sv, "LIST????adtl"sv, "id3 ????ID3"sv, "ID3 ????ID3"sv, "bext??\0\0"sv,
    "iXML???\0<"sv,   "axml???\0<"sv,   "_PMX???\0<"sv,  "cue ??\0\0"sv,  "smpl??\0\0"sv,
    "inst??\0\0"sv,   "acid??\0\0"sv,   "cart??\0\0"sv,  "chna??\0\0"sv,  "DISP??\0\0"sv,
    "JUNK??\0\0"sv,   "PAD ??\0\0"sv,   "MARK\0\0"sv,    "INST\0\0"sv,    "COMT\0\0"sv,
    "NAME\0\0"sv,     "ANNO\0\0"sv,     "APPL\0\0"sv};

template <typename Patterns>
bool HasAny(Lookahead& bytes, int64_t offset, const Patterns& patterns) {
  return std::any_of(patterns.begin(), patterns.end(),
                     [&](std::string_view pattern) { return bytes.Has(offset, pattern); });
}

template <typename Test>
bool AnyEndPattern(Test test) {
  return std::any_of(kFileStarts.begin(), kFileStarts.end(), test) ||
         std::any_of(kChunkStarts.begin(), kChunkStarts.end(), test) || test("TAG");
}

int64_t AfterZeros(Lookahead& bytes, int64_t offset) {
  if (!bytes.Has(offset, "\0"sv)) return offset;
  const std::string_view next = bytes.At(offset, kMaxPaddingBytes);
  return offset + static_cast<int64_t>(std::min(next.find_first_not_of('\0'), next.size()));
}

bool IsId3v1(Lookahead& bytes, int64_t offset) {
  return bytes.Has(offset, "TAG") && !bytes.EndsAt(offset + kId3v1Bytes - 1);
}

bool IsExtendedId3v1(Lookahead& bytes, int64_t offset) {
  return bytes.Has(offset, "TAG+") && IsId3v1(bytes, offset + kId3v1ExtensionBytes);
}

bool IsFileOrTag(Lookahead& bytes, int64_t offset) {
  if (IsExtendedId3v1(bytes, offset)) return true;
  const int64_t after = offset + int64_t{kId3v1Bytes};
  return HasAny(bytes, offset, kFileStarts) || Id3TagBytes(bytes, offset) > 0 ||
         (IsId3v1(bytes, offset) && (bytes.EndsAt(after) || HasAny(bytes, after, kFileStarts)));
}

// One in fifty samples looks like a chunk's name. So a chunk with an unknown name counts only if
// the end of the file, a tag or another chunk follows it.
std::optional<ChunkPlace> PeekRealChunk(Lookahead& bytes, int64_t offset,
                                        const ChunkSyntax& syntax) {
  constexpr std::array kKnownIds = {"LIST"sv, "id3 "sv, "ID3 "sv, "JUNK"sv, "bext"sv, "iXML"sv,
                                    "axml"sv, "cue "sv, "smpl"sv, "COMM"sv, "pakt"sv, "free"sv};
  if (IsFileOrTag(bytes, offset)) return std::nullopt;
  std::optional<ChunkPlace> chunk = PeekChunk(bytes, offset, syntax);
  if (!chunk || chunk->size < 0) return std::nullopt;
  if (HasAny(bytes, offset, kKnownIds)) return chunk;
  const int64_t end = chunk->body + chunk->size;
  if (end > int64_t{kMaxLookahead} / 4 || bytes.EndsAt(end - 1)) return std::nullopt;
  const int64_t next = AfterZeros(bytes, end);
  if (bytes.EndsAt(next + 1) || IsFileOrTag(bytes, next)) return chunk;
  const std::optional<ChunkPlace> following = PeekChunk(bytes, next, syntax);
  return following && following->size <= int64_t{kMaxLookahead} ? chunk : std::nullopt;
}

// Reads the next chunk, tag or padding, and gives its size, or 0 if something else comes next.
int64_t ReadTrailerItem(Lookahead& bytes, const ChunkSyntax& syntax, Metadata& metadata) {
  if (const int64_t zeros = AfterZeros(bytes, 0); zeros > 0) return zeros;
  if (const std::optional<ChunkPlace> chunk = PeekRealChunk(bytes, 0, syntax)) {
    ReadChunk(bytes, *chunk, syntax, metadata);
    const int64_t end = chunk->body + chunk->size;
    return end + (end < int64_t{kMaxLookahead} && bytes.EndsAt(end + 1) ? 1 : 0);
  }
  if (const size_t size = Id3TagBytes(bytes, 0); size > 0 && size <= kMaxLookahead) {
    // A tag that is followed by audio belongs to that audio.
    const int64_t next = AfterZeros(bytes, static_cast<int64_t>(size));
    if (!bytes.EndsAt(next) && !IsFileOrTag(bytes, next)) return 0;
    ReadId3v2(bytes.At(0, size), metadata);
    return next;
  }
  if (bytes.Has(0, "APETAGEX")) {
    const int64_t size = 32 + Little(bytes.At(12, 4), 0, 4);
    if (size <= int64_t{kMaxLookahead}) ReadApeTag(bytes.At(0, size), metadata);
    return size;
  }
  if (IsExtendedId3v1(bytes, 0)) return kId3v1ExtensionBytes;
  if (!IsId3v1(bytes, 0)) return 0;
  ReadId3v1(bytes.At(0, kId3v1Bytes), metadata);
  return kId3v1Bytes;
}

}  // namespace

bool IsTrailer(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax, int64_t frame_bytes) {
  if (bytes.EndsAt(offset + frame_bytes - 1)) return true;
  offset = AfterZeros(bytes, offset);
  return bytes.EndsAt(offset) || IsFileOrTag(bytes, offset) ||
         PeekRealChunk(bytes, offset, syntax) || HasFrames(bytes, offset, SyncFormat::kMpegAudio);
}

bool AreChunks(Lookahead& bytes, int64_t offset, int64_t size, const ChunkSyntax& syntax) {
  if (size <= 0 || !PeekChunk(bytes, offset, syntax)) return false;
  const int64_t end = offset + size;
  // Only the first chunk's name must be printable. A name that starts with zero is silence.
  while (offset < std::min<int64_t>(end, kMaxLookahead) && Big(bytes.At(offset, 1), 0, 1) != 0) {
    const int64_t body_bytes = Field(bytes.At(offset + 4, 4), 0, 4, syntax.order);
    offset += syntax.header_bytes() + body_bytes;
    if (offset != end) offset += syntax.PaddingAfter(body_bytes);
  }
  return offset == end;
}

size_t FindPossibleEnd(std::span<const std::byte> bytes, size_t from, size_t step) {
  // Whether any of the patterns starts with these two bytes.
  static const std::array<bool, 1 << 16> kPairs = [] {
    std::array<bool, 1 << 16> pairs{};
    AnyEndPattern([&](std::string_view pattern) {
      pairs[Big(pattern, 0, 2)] = true;
      return false;
    });
    return pairs;
  }();
  const bool* const pairs = kPairs.data();
  const auto* const data = reinterpret_cast<const unsigned char*>(bytes.data());
  const size_t size = bytes.size();
  const size_t places = 1 + step % 2;
  for (size_t frame = from / step * step; frame < size; frame += step) {
    for (size_t at = frame; at < frame + places && at < size; ++at) {
      if ((at + 1 < size && !pairs[data[at] << 8 | data[at + 1]]) || at < from) continue;
      const std::string_view rest(reinterpret_cast<const char*>(data + at), size - at);
      const auto fits = [&](std::string_view pattern) {
        return StartsLike(rest, pattern.substr(0, rest.size()));
      };
      if (AnyEndPattern(fits)) return at;
    }
  }
  return size;
}

bool IsCertainEnd(Lookahead& bytes) {
  return HasAny(bytes, 0, kChunkStarts) || HasAny(bytes, 0, kFileStarts) ||
         (bytes.Has(0, "TAG") && IsFileOrTag(bytes, 0));
}

absl::Status ReadTrailer(InputFile& file, const ChunkSyntax& syntax, Part& part) {
  Lookahead bytes(file);
  while (const int64_t size = ReadTrailerItem(bytes, syntax, part.metadata)) file.Skip(size);
  part.has_successor = file.bytes_left() > 0;
  return bytes.status();
}

}  // namespace faltung::audio
