// Finds where a file without chunks ends, such as a FLAC or an Ogg, since another may be joined to
// it. A decoder would stop after the first file without saying so.

#include <ogg/ogg.h>

#include <algorithm>
#include <cstdlib>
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

// Reads the pages of an Ogg file in order. libogg finds them, and checks their checksums.
class OggPages {
 public:
  explicit OggPages(FileRange& range) : range_(range) { ogg_sync_init(&sync_); }
  ~OggPages() { ogg_sync_clear(&sync_); }
  OggPages(const OggPages&) = delete;
  OggPages& operator=(const OggPages&) = delete;

  // Gives the size of the next page, or minus the size of bytes that are no page, or 0 at the end.
  int64_t Next(ogg_page& page) {
    constexpr int64_t kFeedBytes = 1 << 16;
    while (true) {
      if (const int64_t size = ogg_sync_pageseek(&sync_, &page); size != 0) return size;
      const std::string block = range_.Read(fed_bytes_, kFeedBytes);
      if (block.empty()) return 0;
      block.copy(ogg_sync_buffer(&sync_, kFeedBytes), block.size());
      ogg_sync_wrote(&sync_, std::ssize(block));
      fed_bytes_ += std::ssize(block);
    }
  }

 private:
  FileRange& range_;
  ogg_sync_state sync_{};
  int64_t fed_bytes_ = 0;
};

void SurveyOgg(FileRange& range, Part& part) {
  const Container codec = part.format.container;
  const std::string first = range.Read(0, 64);
  const auto serial = static_cast<int>(Little(first, 14, 4));
  OggPages pages(range);
  ogg_page page;
  int64_t at = 0;
  int64_t size = pages.Next(page);
  int stream_count = 0;
  // Streams that play side by side all have their first pages at the start.
  for (; size > 0 && ogg_page_bos(&page) != 0; size = pages.Next(page), ++stream_count) at += size;
  range.KeepFirst(range.Find("OggS\0\2"sv, std::max<int64_t>(at, 1)));
  bool has_ended = false;
  bool has_gap = false;
  for (; at < range.size() && size != 0 && (size > 0 || !has_ended); size = pages.Next(page)) {
    has_gap |= size < 0;
    part.is_damaged |= has_gap && size > 0;
    has_ended |= size > 0 && ogg_page_eos(&page) != 0 && ogg_page_serialno(&page) == serial;
    at += std::abs(size);
  }
  part.is_truncated = !has_ended;
  if (has_ended) range.KeepFirst(at);

  // The codec's own header follows the first page's 28 bytes.
  const std::string_view head = Slice(first, 28);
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
  // The stated length is hidden from libFLAC, which would stop there and not notice what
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
