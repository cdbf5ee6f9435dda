#include "client/audio/metadata/channel_layout.h"

#include <absl/strings/str_join.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <utility>

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

// A letter for each bit of WAV's mask: front left, right and centre, the LFE, back left and right,
// front left and right of centre, back centre, side left and right, and seven on top.
constexpr std::string_view kSpeakers = "LRCElrabcst1234567";

using Orders = std::array<std::string_view, 9>;
constexpr Orders kVorbisOrders = {"",      "C",      "LR",      "LCR",     "LRlr",
                                  "LCRlr", "LCRlrE", "LCRstcE", "LCRstlrE"};
constexpr Orders kFlacOrders = {"",      "C",      "LR",      "LRC",     "LRlr",
                                "LRCst", "LRCEst", "LRCEcst", "LRCElrst"};
constexpr Orders kAlacOrders = {"",      "C",      "LR",      "CLR",     "CLRc",
                                "CLRlr", "CLRlrE", "CLRlrcE", "CabLRlrE"};

// Core Audio's layout tags, as far as WAV's mask has their speakers.
constexpr std::pair<int, std::string_view> kAppleOrders[] = {
    {100, "C"},        {101, "LR"},       {102, "LR"},        {103, "LR"},
    {106, "LR"},       {108, "LRlr"},     {109, "LRlrC"},     {110, "LRlrCc"},
    {111, "LRlrCcst"}, {113, "LRC"},      {114, "CLR"},       {115, "LRCc"},
    {116, "CLRc"},     {117, "LRCst"},    {118, "LRstC"},     {119, "LCRst"},
    {120, "CLRst"},    {121, "LRCEst"},   {122, "LRstCE"},    {123, "LCRstE"},
    {124, "CLRstE"},   {125, "LRCEstc"},  {126, "LRCEstab"},  {127, "CabLRstE"},
    {128, "LRCEstlr"}, {129, "LRstCEab"}, {131, "LRc"},       {132, "LRst"},
    {133, "LRE"},      {134, "LREc"},     {135, "LREst"},     {136, "LRCE"},
    {137, "LRCEc"},    {138, "LRstE"},    {139, "LRstCc"},    {140, "LRstClr"},
    {141, "CLRstc"},   {142, "CLRstcE"},  {143, "CLRstlr"},   {144, "CLRstlrc"},
    {148, "LRstCab"},  {149, "CE"},       {150, "LCR"},       {151, "LCRc"},
    {152, "LCRE"},     {153, "LRcE"},     {154, "LCRcE"},     {155, "LCRstc"},
    {156, "LCRstlr"},  {157, "LCRstEc"},  {158, "LCRstE1"},   {159, "LCRstE3"},
    {160, "LCRstElr"}, {161, "LCRstEab"}, {164, "LCRstE24"},  {165, "LCRstEc1"},
    {166, "LCRstEc3"}, {167, "LCRstE13"}, {168, "CLRE"},      {169, "CLRcE"},
    {170, "abLRst"},   {171, "CLRlr1"},   {172, "CcLRlr"},    {173, "abLRstE"},
    {174, "CLRlr1E"},  {175, "CcLRlrE"},  {176, "aCbLRst"},   {177, "aCbLRstE"},
    {178, "abLRstlr"}, {179, "aCbLRsct"}, {180, "abLRstlrE"}, {181, "aCbLRsctE"},
    {182, "CLRstEc"},  {183, "CLRstlrE"}, {184, "CLRstE24"},  {185, "LRlr"},
    {186, "LRClr"},    {187, "LRCElr"},   {188, "LRCEcst"},   {189, "LRCElrst"}};
constexpr int64_t kAppleBitmap = 1 << 16;
constexpr int64_t kAppleBFormat = 107 << 16 | 4;

// What follows the codec in the GUID of a WAV's sub-format.
constexpr std::string_view kSpeakerGuid = "\0\0\0\0\x10\0\x80\0\0\xaa\0\x38\x9b\x71"sv;
constexpr std::string_view kAmbisonicGuid = "\0\0\x21\x07\xd3\x11\x86\x44\xc8\xc1\xca\0\0\0"sv;

// `order` has a letter of kSpeakers for each channel of the file. The layout is empty if a letter
// is unknown or repeated.
ChannelLayout LayoutOf(std::string_view order) {
  ChannelLayout layout = {.channel_count = static_cast<int>(order.size())};
  for (size_t bit = 0; bit < kSpeakers.size(); ++bit) {
    const size_t place = order.find(kSpeakers[bit]);
    if (place == std::string_view::npos) continue;
    layout.mask |= 1U << bit;
    layout.places.push_back(static_cast<int>(place));
  }
  if (layout.places.size() != order.size()) return {};
  if (std::is_sorted(layout.places.begin(), layout.places.end())) layout.places.clear();
  return layout;
}

ChannelLayout LayoutFor(int channel_count, const Orders& orders) {
  return channel_count < std::ssize(orders) ? LayoutOf(orders[channel_count]) : ChannelLayout();
}

// Reads a chan chunk that has a label for each channel. Labels 1 to 18 are WAV's bits, and 33 and
// 34 the rear surrounds.
ChannelLayout ReadAppleLabels(std::string_view chunk) {
  std::string order;
  for (int64_t i = 0; i < std::min<int64_t>(Big(chunk, 8, 4), 32); ++i) {
    const int64_t label = Big(chunk, 12 + 20 * i, 4);
    order += label >= 1 && label <= 18 ? kSpeakers[label - 1]
             : label == 33             ? 'x'
             : label == 34             ? 'y'
             : label == 42             ? 'C'
                                       : '?';
  }
  if (order.find('x') != std::string::npos) {
    for (const std::string_view change : {"ls", "rt", "xl", "yr"})
      std::replace(order.begin(), order.end(), change[0], change[1]);
  }
  return LayoutOf(order);
}

}  // namespace

uint32_t UsualMask(int channel_count) {
  return channel_count == 3 || channel_count == 5 || channel_count == 7
             ? 0
             : FlacLayout(channel_count).mask;
}

std::vector<Speaker> SpeakersIn(uint32_t mask) {
  std::vector<Speaker> speakers;
  for (size_t bit = 0; bit < kSpeakers.size(); ++bit) {
    if ((mask >> bit & 1) != 0) speakers.push_back(static_cast<Speaker>(bit));
  }
  return speakers;
}

std::string DescribeSpeakers(std::span<const Speaker> speakers) {
  constexpr std::array kNames = {"FL", "FR", "FC", "LFE", "BL",  "BR",  "FLC", "FRC", "BC",
                                 "SL", "SR", "TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"};
  return absl::StrJoin(speakers, " ", [&](std::string* out, Speaker speaker) {
    *out += kNames.at(static_cast<size_t>(speaker));
  });
}

ChannelLayout VorbisLayout(int channel_count) { return LayoutFor(channel_count, kVorbisOrders); }
ChannelLayout FlacLayout(int channel_count) { return LayoutFor(channel_count, kFlacOrders); }
ChannelLayout AlacLayout(int channel_count) { return LayoutFor(channel_count, kAlacOrders); }

ChannelLayout ReadWavLayout(std::string_view format_chunk, ByteOrder order) {
  if (Field(format_chunk, 0, 2, order) != 0xfffe) return {};
  return {.channel_count = static_cast<int>(Field(format_chunk, 2, 2, order)),
          .mask = static_cast<uint32_t>(Field(format_chunk, 20, 4, order)),
          .is_ambisonic = Slice(format_chunk, 26, kAmbisonicGuid.size()) == kAmbisonicGuid};
}

std::string MakeWavLayout(const ChannelLayout& layout, int codec) {
  return (ToBytes(layout.mask, 4) + ToBytes(codec, 2))
      .append(layout.is_ambisonic ? kAmbisonicGuid : kSpeakerGuid);
}

ChannelLayout ReadAppleLayout(std::string_view chunk) {
  const int64_t tag = Big(chunk, 0, 4);
  if (tag == 0) return ReadAppleLabels(chunk);
  if (tag == kAppleBFormat) return {.channel_count = 4, .is_ambisonic = true};
  if (tag == kAppleBitmap) {
    const auto mask = static_cast<uint32_t>(Big(chunk, 4, 4));
    return {.channel_count = std::popcount(mask), .mask = mask};
  }
  for (const auto& [number, order] : kAppleOrders) {
    if (tag >> 16 == number) return LayoutOf(order);
  }
  return {};
}

std::string MakeAppleLayout(const ChannelLayout& layout) {
  const auto chunk = [](int64_t tag, int64_t bitmap) {
    return ToBytes(tag, 4, ByteOrder::kBig) + ToBytes(bitmap, 4, ByteOrder::kBig) + ToBytes(0, 4);
  };
  if (layout.is_ambisonic) return layout.channel_count == 4 ? chunk(kAppleBFormat, 0) : "";
  return std::popcount(layout.mask) == layout.channel_count ? chunk(kAppleBitmap, layout.mask) : "";
}

std::span<const std::byte> Reorder(std::span<const std::byte> frames, int sample_bytes,
                                   const std::vector<int>& places, Direction direction,
                                   std::vector<std::byte>& buffer) {
  buffer.resize(frames.size());
  for (size_t channel = 0; channel < places.size(); ++channel) {
    size_t from = places[channel] * sample_bytes;
    size_t to = channel * sample_bytes;
    if (direction == Direction::kToFile) std::swap(from, to);
    for (size_t frame = 0; frame < frames.size(); frame += places.size() * sample_bytes) {
      std::memcpy(&buffer[frame + to], &frames[frame + from], sample_bytes);
    }
  }
  return buffer;
}

}  // namespace faltung::audio
