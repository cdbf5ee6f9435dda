#include "client/audio/metadata/flac_blocks.h"

#include <absl/strings/numbers.h>
#include <fmt/format.h>

#include <algorithm>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/audio/io/bytes.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/tags.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

enum BlockType { kStreamInfo, kPadding, kApplication, kSeekTable, kComment, kCueSheet, kPicture };

constexpr int64_t kStreamInfoEnd = 42;
constexpr const char* kMaskTag = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK";

// A decoder gives up on a file with a malformed block, so such a block must not be copied.
bool IsWholeCueSheet(std::string_view body) {
  int64_t at = 396;
  for (int64_t track = Big(body, at - 1, 1); track > 0; --track)
    at += 36 + 12 * Big(body, at + 35, 1);
  return at == std::ssize(body) && at > 396;
}

void ReadBlock(int64_t type, const std::string& body, Metadata& metadata) {
  if (type == kComment) ReadXiphComment(body, metadata);
  if (type == kPicture) ReadFlacPicture(body, metadata);
  if (type == kCueSheet && IsWholeCueSheet(body))
    metadata.Add({Container::kFlac, "CUESHEET", body});
  if (type != kApplication || body.size() < 4) return;
  if (body.starts_with("riff")) {
    // flac --keep-foreign-metadata stores each chunk of a WAV in a block.
    ReadChunk(Slice(body, 4, 4), Slice(body, 12, Little(body, 8, 4)), SyntaxOf(Container::kWav),
              metadata);
  } else if (!body.starts_with("aiff") && !body.starts_with("w64 ")) {
    metadata.Add({Container::kFlac, "APPLICATION", body});
  }
}

}  // namespace

int64_t ReadFlacBlocks(FileRange& range, Metadata& metadata) {
  int64_t at = 4;
  for (bool is_last = false; !is_last && at < range.size();) {
    const std::string header = range.Read(at, 4);
    is_last = Big(header, 0, 1) >= 0x80;
    ReadBlock(Big(header, 0, 1) & 0x7f, range.Read(at + 4, Big(header, 1, 3)), metadata);
    at += 4 + Big(header, 1, 3);
  }
  metadata.layout = FlacLayout(static_cast<int>(Big(range.Read(20, 1), 0, 1) >> 1 & 7) + 1);
  if (const auto mask = metadata.tags.extract(kMaskTag);
      mask && !mask.mapped().empty() &&
      !absl::SimpleHexAtoi(mask.mapped().front(), &metadata.layout.mask)) {
    metadata.layout.mask = 0;
  }
  return at;
}

void WriteFlacBlocks(const Metadata& metadata, FileRange& file, Losses& losses) {
  const ChannelLayout& layout = metadata.layout;
  const bool needs_mask =
      layout.is_stated() && layout.mask != FlacLayout(layout.channel_count).mask;
  if (!needs_mask && metadata.tags.empty() && metadata.pictures.empty() && metadata.chunks.empty())
    return;
  Tags tags = metadata.tags;
  if (needs_mask) tags[kMaskTag] = {fmt::format("0x{:04X}", layout.mask)};

  std::string blocks;
  size_t last = 0;
  const auto add = [&](BlockType type, const std::string& body, const char* what) {
    if (body.size() >= 1 << 24) return losses.push_back(what);
    last = blocks.size();
    blocks += static_cast<char>(type) + ToBytes(std::ssize(body), 3, ByteOrder::kBig) + body;
  };
  add(kComment, MakeXiphComment(tags, losses), "tags of this size");
  for (const Picture& picture : metadata.pictures)
    add(kPicture, MakeFlacPicture(picture), "a picture of this size");
  for (const NativeChunk& chunk : metadata.chunks) {
    if (chunk.container == Container::kFlac)
      add(chunk.id == "CUESHEET" ? kCueSheet : kApplication, chunk.body, "");
  }
  // Room for a tag editor, which would otherwise have to rewrite the file.
  add(kPadding, std::string(1024, '\0'), "");
  blocks[last] |= '\x80';

  Metadata replaced;
  const int64_t first_frame = ReadFlacBlocks(file, replaced);
  file.Replace(4, 1, "\0"sv);
  file.Replace(kStreamInfoEnd, first_frame - kStreamInfoEnd, blocks);
}

}  // namespace faltung::audio
