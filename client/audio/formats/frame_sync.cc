#include "client/audio/formats/frame_sync.h"

#include <array>
#include <cstdint>
#include <string>

#include "client/audio/io/bytes.h"

namespace faltung::audio {
namespace {

constexpr size_t kSyncHeaderBytes = 6;

// The functions below give a frame's size from its header, or 0 if the bytes are no valid header.

size_t MpegFrameBytes(std::string_view header) {
  const std::optional<MpegHeader> parsed = ParseMpegHeader(header);
  return parsed && !parsed->is_free_format ? parsed->frame_bytes : 0;
}

size_t AdtsFrameBytes(std::string_view header) {
  const bool is_valid = (Big(header, 0, 2) & 0xfff6) == 0xfff0 && (header[2] >> 2 & 15) < 13;
  return is_valid ? Big(header, 3, 3) >> 5 & 0x1fff : 0;
}

size_t Ac3FrameBytes(std::string_view header) {
  constexpr std::array<int64_t, 32> kKilobits = {32,  40,  48,  56,  64,  80,  96,  112, 128, 160,
                                                 192, 224, 256, 320, 384, 448, 512, 576, 640};
  constexpr std::array<int64_t, 4> kRates = {48000, 44100, 32000, 0};
  if (Big(header, 0, 2) != 0x0b77) return 0;
  const bool is_enhanced = Big(header, 5, 1) >> 3 > 10;
  if (is_enhanced) return 2 * ((Big(header, 2, 2) & 0x7ff) + 1);
  const int64_t code = Big(header, 4, 1);
  const int64_t rate = kRates[code >> 6];
  if (rate == 0) return 0;
  return 2 * (kKilobits[code >> 1 & 31] * 96000 / rate + (rate == 44100 ? code & 1 : 0));
}

size_t PacketBytes(std::string_view header) {
  return header[0] == 'G' && (header[3] & 0x30) != 0 ? 188 : 0;
}

struct SyncRule {
  std::string_view first_bytes;
  size_t (*frame_bytes)(std::string_view header);
  int64_t steady_bits;  // A mask of the bits in the first four bytes that all frames share.
  int frames_needed;
};

SyncRule RuleOf(SyncFormat format) {
  if (format == SyncFormat::kMpegAudio) return {"\xff", MpegFrameBytes, 0xfffe0c00, 5};
  if (format == SyncFormat::kAdts) return {"\xff", AdtsFrameBytes, 0xfffffdc0, 5};
  if (format == SyncFormat::kAc3) return {"\x0b\x77", Ac3FrameBytes, 0xffff0000, 3};
  return {"G@", PacketBytes, 0xff800000, 8};
}

// `at(offset, size)` gives bytes. With `may_end`, a short file passes if its last frame is whole.
template <typename At>
bool IsRunOfFrames(At at, size_t offset, const SyncRule& rule, bool may_end) {
  const std::string first(at(offset, kSyncHeaderBytes));
  for (int count = 0; count < rule.frames_needed; ++count) {
    const std::string header(at(offset, kSyncHeaderBytes));
    if (header.empty() || header.starts_with("TAG") || header.starts_with("ID3")) {
      return may_end && count >= 2 && !at(offset - 1, 1).empty();
    }
    if (header.size() < kSyncHeaderBytes) return false;
    const size_t size = rule.frame_bytes(header);
    if (size <= kSyncHeaderBytes || ((Big(header, 0, 4) ^ Big(first, 0, 4)) & rule.steady_bits)) {
      return false;
    }
    // In a steady tone, bytes that look like a header also come again within the frame.
    if (at(offset + 1, size - 1).find(header) != std::string_view::npos) return false;
    offset += size;
  }
  return true;
}

}  // namespace

bool HasFrames(Lookahead& bytes, size_t offset, SyncFormat format) {
  const SyncRule rule = RuleOf(format);
  const auto at = [&](size_t from, size_t size) { return bytes.At(from, size); };
  return bytes.Has(offset, rule.first_bytes) && IsRunOfFrames(at, offset, rule, true);
}

std::optional<MpegHeader> ParseMpegHeader(std::string_view bytes) {
  // In units of 8 kbit/s: MPEG-1 layers I to III, then MPEG-2 layer I, and its layers II and III.
  constexpr std::array<std::array<uint8_t, 16>, 5> kBitRates = {{
      {0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 48, 52, 56},
      {0, 4, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48},
      {0, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40},
      {0, 4, 6, 7, 8, 10, 12, 14, 16, 18, 20, 22, 24, 28, 32},
      {0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20},
  }};
  constexpr std::array<int, 4> kRates = {44100, 48000, 32000, 0};
  if (Big(bytes, 0, 4) >> 21 != 0x7ff) return std::nullopt;
  const auto bits = static_cast<int>(Big(bytes, 1, 3));
  const int version = bits >> 19 & 3;  // 3 is MPEG-1, 2 is MPEG-2 and 0 is MPEG-2.5.
  const int layer = 4 - (bits >> 17 & 3);
  const int bit_rate_index = bits >> 12 & 15;
  const int rate = kRates[bits >> 10 & 3] / (4 - version);
  if (version == 1 || layer == 4 || bit_rate_index == 15 || rate == 0) return std::nullopt;
  const bool is_mpeg_1 = version == 3;
  const bool is_mono = (bits >> 6 & 3) == 3;
  const int bit_rate = 8000 * kBitRates[is_mpeg_1 ? layer - 1 : layer == 1 ? 3 : 4][bit_rate_index];
  const int frames = layer == 1 ? 384 : layer == 3 && !is_mpeg_1 ? 576 : 1152;
  const int slot_bytes = layer == 1 ? 4 : 1;
  const int slots = frames / 8 / slot_bytes * bit_rate / rate + (bits >> 9 & 1);
  return MpegHeader{.layer = layer,
                    .sample_rate_hz = rate,
                    .channel_count = is_mono ? 1 : 2,
                    .decoded_frames = frames,
                    .frame_bytes = slots * slot_bytes,
                    .is_free_format = bit_rate == 0,
                    .info_offset = is_mpeg_1 ? (is_mono ? 21 : 36) : (is_mono ? 13 : 21)};
}

std::optional<int> FreeFormatFrameBytes(std::string_view bytes) {
  constexpr int kMinBytes = 40;
  constexpr int kMaxBytes = 4096;
  constexpr int64_t kPaddingBit = 2;
  const std::optional<MpegHeader> first = ParseMpegHeader(bytes);
  if (!first || !first->is_free_format || first->layer == 1) return std::nullopt;
  for (int size = kMinBytes; size < kMaxBytes; ++size) {
    int count = 0;
    for (size_t at = 0;
         count < 4 && (Big(bytes, at, 3) | kPaddingBit) == (Big(bytes, 0, 3) | kPaddingBit);
         ++count) {
      at += size + (Big(bytes, at, 3) & kPaddingBit) / kPaddingBit;
    }
    // A periodic signal has the same bytes in every frame.
    if (count == 4)
      return Slice(bytes, 0, size) == Slice(bytes, size, size) ? std::nullopt : std::optional(size);
  }
  return std::nullopt;
}

bool IsMpegInfoFrame(std::string_view bytes) {
  const std::optional<MpegHeader> header = ParseMpegHeader(bytes);
  if (!header || header->layer != 3) return false;
  const std::string_view tag = Slice(bytes, header->info_offset, 4);
  return tag == "Xing" || tag == "Info";
}

std::optional<size_t> FindMpegFrames(std::string_view bytes, size_t limit) {
  // Trying every offset invites false matches, so the run must be longer. Layer I is left out,
  // because small negative samples look like its header.
  SyncRule rule = RuleOf(SyncFormat::kMpegAudio);
  rule.frames_needed = 8;
  const auto at = [&](size_t from, size_t size) { return Slice(bytes, from, size); };
  for (size_t i = bytes.find('\xff'); i < limit; i = bytes.find('\xff', i + 1)) {
    const bool is_layer_1 = (Big(bytes, i + 1, 1) & 6) == 6;
    if (!is_layer_1 && IsRunOfFrames(at, i, rule, false)) return i;
  }
  return std::nullopt;
}

bool HasMpegFramesSoon(std::string_view bytes) {
  const std::optional<size_t> start = FindMpegFrames(bytes, 4096);
  if (!start) return false;
  // What looks like a frame in a periodic signal comes round again.
  bytes.remove_prefix(*start);
  return bytes.find(bytes.substr(0, MpegFrameBytes(bytes)), 1) == std::string_view::npos;
}

size_t Id3TagBytes(Lookahead& bytes, size_t offset) {
  if (!bytes.Has(offset, "ID3")) return 0;
  const std::string_view header = bytes.At(offset, 10);
  const int64_t version = Big(header, 3, 1);
  const int64_t flags = Big(header, 5, 1);
  if (header.size() < 10 || version < 2 || version > 4 || header[4] != 0 || (flags & 15) != 0 ||
      (Big(header, 6, 4) & 0x80808080) != 0) {
    return 0;
  }
  size_t size = 0;
  for (const char digit : header.substr(6)) size = size << 7 | static_cast<size_t>(digit);
  const bool has_footer = (flags & 16) != 0;
  return size + (has_footer ? 20 : 10);
}

}  // namespace faltung::audio
