// Finds where a file without chunks ends, such as a FLAC or an Ogg, since another may be joined to
// it. libsndfile would stop after the first file without saying so.

#include <optional>
#include <string>
#include <string_view>

#include "client/audio/io/bytes.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/flac_blocks.h"
#include "client/audio/metadata/tags.h"
#include "client/audio/reading/decoder.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kFirstPage = "OggS\0\2"sv;
constexpr int64_t kPageHeaderBytes = 27;

struct OggPage {
  int64_t size;
  int64_t serial;
  bool is_first;
  bool is_last;
};

std::optional<OggPage> ReadPage(FileRange& range, int64_t offset) {
  const std::string header = range.Read(offset, kPageHeaderBytes + 255);
  if (!header.starts_with("OggS")) return std::nullopt;
  const int64_t segments = Little(header, 26, 1);
  int64_t size = kPageHeaderBytes + segments;
  for (int64_t i = 0; i < segments; ++i) size += Little(header, kPageHeaderBytes + i, 1);
  const int64_t flags = Little(header, 5, 1);
  return OggPage{size, Little(header, 14, 4), (flags & 2) != 0, (flags & 4) != 0};
}

void SurveyOgg(FileRange& range, Part& part) {
  const Container codec = part.format.container;
  // Streams that play side by side all have their first pages at the start.
  int64_t at = 0;
  int stream_count = 0;
  for (std::optional<OggPage> page; (page = ReadPage(range, at)) && page->is_first;
       ++stream_count) {
    at += page->size;
  }
  range.KeepFirst(range.Find(kFirstPage, at));
  const std::string first = range.Read(0, 64);
  bool has_ended = false;
  while (at < range.size()) {
    const std::optional<OggPage> page = ReadPage(range, at);
    if (page && at + page->size <= range.size()) {
      has_ended |= page->is_last && page->serial == Little(first, 14, 4);
      at += page->size;
    } else if (has_ended) {
      break;
    } else {
      at = range.Find("OggS\0"sv, at + 1);
      part.is_damaged |= at < range.size();
    }
  }
  part.is_truncated = !has_ended;
  range.KeepFirst(at);

  const std::string_view head = Slice(first, kPageHeaderBytes + 1);
  const auto channels = static_cast<int>(Little(head, codec == Container::kOpus ? 9 : 11, 1));
  // Opus's other mapping families have no speakers.
  if (codec == Container::kVorbis || Little(head, 18, 1) <= 1)
    part.metadata.layout = VorbisLayout(channels);
  // TagLib takes all pages for those of one stream.
  if (stream_count == 1) ReadOggTags(range, codec, part.metadata);
  if (stream_count > 1) {
    part.notices.push_back(
        Warning("{} has several streams side by side; only the first was read", range.name()));
  }
}

// Gives the offset of the ID3v1 or APE tags that lie just before `end`, or `end` if there are none.
int64_t StartOfEndTags(FileRange& range, int64_t end) {
  if (end > 128 && range.Read(end - 128, 3) == "TAG") end -= 128;
  const std::string footer = end > 32 ? range.Read(end - 32, 32) : "";
  const int64_t ape_bytes = footer.starts_with("APETAGEX") ? 32 + Little(footer, 12, 4) : 0;
  return ape_bytes < end ? end - ape_bytes : end;
}

void SurveyFlac(FileRange& range, Part& part) {
  const int64_t first_frame = ReadFlacBlocks(range, part.metadata);
  // The stated length is hidden from libsndfile, which would stop there and not notice what
  // follows. Without a length it goes on for as long as there are frames.
  constexpr int64_t kLengthBits = (int64_t{1} << 36) - 1;
  const int64_t fields = Big(range.Read(20, 6), 0, 6);
  if ((fields & kLengthBits) > 0) part.frame_count = fields & kLengthBits;
  range.Patch(20, ToBytes(fields & ~kLengthBits, 6, ByteOrder::kBig));
  range.KeepFirst(StartOfEndTags(range, range.Find("fLaC?\0\0\x22"sv, first_frame)));
}

}  // namespace

void SurveyStream(FileRange& range, Part& part) {
  if (part.format.container == Container::kFlac) return SurveyFlac(range, part);
  if (IsOgg(part.format.container)) return SurveyOgg(range, part);
  // Another file from the same program starts in the same way.
  constexpr int64_t kStartBytes = 24;
  range.KeepFirst(range.Find(range.Read(0, kStartBytes), kStartBytes));
}

}  // namespace faltung::audio
