#include "client/audio/formats/chunks.h"

#include <algorithm>
#include <utility>

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

constexpr int64_t kMaxHeaderBytes = kMaxLookahead;
constexpr int64_t kHugeSize = int64_t{1} << 60;

// Programs that cannot seek write about 2^31 (sox, arecord) or all ones (ffmpeg).
bool IsPlaceholder(int64_t size, int field_bytes) {
  if (field_bytes == 8) return size < 0 || size > kHugeSize;
  const auto is_near = [&](int64_t limit) { return size >= limit - 0x10000 && size <= limit; };
  return is_near(0x7f000100) || is_near(0x80000000) || is_near(0xffffffff);
}

void ReadDataSize(Lookahead& bytes, size_t start, SampleHeader& header) {
  const ChunkSyntax& syntax = header.syntax;
  const int64_t stated = Field(bytes.At(header.size_field, header.size_field_bytes), 0,
                               header.size_field_bytes, syntax.order);
  if (IsPlaceholder(stated, header.size_field_bytes)) return;
  const int64_t whole = Field(bytes.At(start, 8), 4, 4, syntax.order);
  const bool has_whole =
      (syntax.container == Container::kWav || syntax.container == Container::kAiff) &&
      !IsPlaceholder(whole, 4);
  // A file has no samples only if the size of the whole says that something else follows.
  header.is_unfinished = stated <= header.size_excess && (!has_whole || whole <= header.size);
  if (header.is_unfinished) return;
  header.data_bytes = std::max<int64_t>(0, stated - header.size_excess);
  const int64_t end = static_cast<int64_t>(start) + 8 + whole;
  if (has_whole)
    header.trailer_bytes = std::max<int64_t>(0, end - header.size - *header.data_bytes);
}

std::optional<SampleHeader> PeekAuHeader(Lookahead& bytes, size_t start) {
  constexpr int64_t kFixedBytes = 24;
  const auto offset = static_cast<int64_t>(start);
  SampleHeader header = {.size_field = offset + 8};
  if (bytes.Has(start, ".snd")) header.syntax.order = ByteOrder::kBig;
  const int64_t size = Field(bytes.At(start, 8), 4, 4, header.syntax.order);
  if (size < kFixedBytes || size > kMaxHeaderBytes) return std::nullopt;
  header.size = offset + size;
  header.other_chunks.push_back({"anno", offset + kFixedBytes, size - kFixedBytes});
  ReadDataSize(bytes, start, header);
  return header;
}

}  // namespace

ChunkSyntax SyntaxOf(Container container) {
  if (container == Container::kW64) return {container, ByteOrder::kLittle, 16, 8, 8};
  if (container == Container::kCaf) return {container, ByteOrder::kBig, 4, 8, 1};
  return {container, container == Container::kAiff ? ByteOrder::kBig : ByteOrder::kLittle};
}

std::optional<ChunkPlace> PeekChunk(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax) {
  const std::string_view header = bytes.At(offset, syntax.header_bytes());
  if (syntax.container == Container::kOther || std::ssize(header) < syntax.header_bytes() ||
      !IsLabel(header.substr(0, 4), 4)) {
    return std::nullopt;
  }
  const int64_t size = Field(header, syntax.id_bytes, syntax.size_bytes, syntax.order);
  return ChunkPlace{std::string(header.substr(0, 4)), offset + syntax.header_bytes(),
                    size < 0 || size > kHugeSize ? -1 : size - syntax.size_excess()};
}

std::string MakeChunkHeader(const ChunkSyntax& syntax, std::string_view id, int64_t size) {
  // Wave64 names its chunks with GUIDs that start with WAV's names.
  constexpr std::string_view kGuidTail = "\xf3\xac\xd3\x11\x8c\xd1\x00\xc0\x4f\x8e\xdb\x8a"sv;
  return std::string(id).append(kGuidTail.substr(0, syntax.id_bytes - id.size())) +
         ToBytes(size + syntax.size_excess(), syntax.size_bytes, syntax.order);
}

std::string MakeChunk(const ChunkSyntax& syntax, std::string_view id, std::string_view body) {
  return MakeChunkHeader(syntax, id, std::ssize(body))
      .append(body)
      .append(syntax.PaddingAfter(std::ssize(body)), '\0');
}

std::optional<SampleHeader> PeekSampleHeader(Lookahead& bytes, size_t start, Container container) {
  constexpr size_t kMaxChunks = 4096;
  if (container == Container::kAu) return PeekAuHeader(bytes, start);
  SampleHeader header = {.syntax = SyntaxOf(container)};
  ChunkSyntax& syntax = header.syntax;
  if (bytes.Has(start, "RIFX")) syntax.order = ByteOrder::kBig;
  int64_t at = static_cast<int64_t>(start) +
               (container == Container::kCaf ? 8 : syntax.header_bytes() + syntax.id_bytes);
  int64_t long_size_field = 0;
  while (header.other_chunks.size() < kMaxChunks) {
    std::optional<ChunkPlace> chunk = PeekChunk(bytes, at, syntax);
    if (!chunk) break;
    if (chunk->id == (container == Container::kAiff ? "SSND" : "data")) {
      // AIFF and CAF put fields of their own before the samples.
      const int64_t lead = container == Container::kAiff  ? 8 + Big(bytes.At(chunk->body, 4), 0, 4)
                           : container == Container::kCaf ? 4
                                                          : 0;
      const bool is_long = long_size_field > 0 && chunk->size == 0xffffffff;
      header.size = chunk->body + lead;
      header.size_field = is_long ? long_size_field : at + syntax.id_bytes;
      header.size_field_bytes = is_long ? 8 : syntax.size_bytes;
      header.size_excess = lead + syntax.size_excess();
      ReadDataSize(bytes, start, header);
      return header;
    }
    if (chunk->size < 0 || chunk->body + chunk->size > kMaxHeaderBytes) break;
    at = chunk->body + chunk->size;
    // Some programs leave the padding out.
    const bool lacks_padding = bytes.Has(at, "data") || bytes.Has(at, "fmt ") ||
                               (IsLabel(bytes.At(at, 4), 4) && !IsLabel(bytes.At(at + 1, 4), 4));
    if (!lacks_padding) at += syntax.PaddingAfter(chunk->size);
    if (chunk->id == "ds64") {
      long_size_field = chunk->body + 8;
    } else if (chunk->id == "fmt " || chunk->id == "desc") {
      header.format_chunk = bytes.At(chunk->body, chunk->size);
    } else {
      header.other_chunks.push_back(*std::move(chunk));
    }
  }
  return std::nullopt;
}

int WavCodecOf(const SampleHeader& header) {
  const ByteOrder order = header.syntax.order;
  const int64_t tag = Field(header.format_chunk, 0, 2, order);
  if (tag != kWavExtensible) return static_cast<int>(tag);
  // Programs differ on the order of a big-endian GUID's bytes.
  return static_cast<int>(Field(header.format_chunk, 24, 2, order) |
                          Field(header.format_chunk, 26, 2, order));
}

}  // namespace faltung::audio
