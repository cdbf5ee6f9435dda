#include "client/filters/binaural/speakers.h"

#include <algorithm>
#include <bit>

#include "client/audio/metadata/channel_layout.h"
#include "client/common/terminal.h"
#include "client/filters/reading.h"

namespace faltung::filters {
namespace {

constexpr uint32_t kRears = 0x30;
constexpr uint32_t kRearCentre = 0x100;
constexpr uint32_t kSides = 0x600;

using Ears = std::array<int, 2>;

// For each bit of WAV's mask.
constexpr std::array<Speaker, 18> kPlaces = {{{"front left", 30, Ears{0, 1}},
                                              {"front right", -30, Ears{8, 7}},
                                              {"centre", 0, Ears{6, 13}},
                                              {"LFE", 0, Ears{6, 13}},
                                              {"rear left", 135, Ears{4, 5}},
                                              {"rear right", -135, Ears{12, 11}},
                                              {"left of centre", 15},
                                              {"right of centre", -15},
                                              {"rear centre", 180},
                                              {"side left", 90, Ears{2, 3}},
                                              {"side right", -90, Ears{10, 9}},
                                              {"top", 0, {}, 90},
                                              {"top front left", 30, {}, 45},
                                              {"top front centre", 0, {}, 45},
                                              {"top front right", -30, {}, 45},
                                              {"top rear left", 135, {}, 45},
                                              {"top rear centre", 180, {}, 45},
                                              {"top rear right", -135, {}, 45}}};

// 5.0 and 5.1 have one pair of surround speakers, which files call either the sides or the rears.
bool HasOneSurroundPair(uint32_t mask) {
  const uint32_t behind = mask & (kRears | kRearCentre | kSides);
  return (mask & 0x7) == 0x7 && (behind == kRears || behind == kSides);
}

std::string DescribeMask(uint32_t mask) {
  // The masks that ffmpeg has these names for.
  constexpr std::pair<uint32_t, const char*> kNames[] = {
      {0x4, "mono"},  {0x3, "stereo"}, {0xb, "2.1"},   {0x7, "3.0"},   {0xf, "3.1"},
      {0x33, "quad"}, {0x107, "4.0"},  {0x37, "5.0"},  {0x607, "5.0"}, {0x3f, "5.1"},
      {0x60f, "5.1"}, {0x707, "6.0"},  {0x70f, "6.1"}, {0x637, "7.0"}, {0x63f, "7.1"}};
  std::string speakers = audio::DescribeSpeakers(audio::SpeakersIn(mask));
  for (const auto& [known, name] : kNames) {
    if (known == mask) return fmt::format("{} ({})", name, speakers);
  }
  return speakers;
}

}  // namespace

absl::StatusOr<uint32_t> ChooseSpeakers(uint32_t asked, const audio::ChannelLayout& signal,
                                        std::vector<Notice>& notices) {
  const int count = signal.channel_count;
  if (count == 0) {
    if (asked != kSpeakersOfInput) return asked;
    return BadUsage(
        "--speakers input needs a signal, so it is for convolve; give stereo, 5.1 or 7.1");
  }
  if (signal.is_ambisonic)
    return Misfit("the input is Ambisonics, whose channels are not for speakers");
  const uint32_t mask = signal.mask != 0 ? signal.mask : audio::UsualMask(count);
  const bool is_whole = std::ssize(audio::SpeakersIn(mask)) == count;
  if (asked == kSpeakersOfInput) {
    if (!is_whole)
      return Misfit(
          "the input does not name a speaker for each of its {}, which --speakers input needs",
          Count(count, "channel"));
    if (signal.mask == 0 && count > 2) {
      notices.push_back(
          Warning("the input states no layout, and is taken for {}; --speakers can name one",
                  DescribeMask(mask)));
    }
    return mask;
  }
  const bool is_same = HasOneSurroundPair(mask) ? (mask & ~kRears & ~kSides) == (asked & ~kSides) &&
                                                      HasOneSurroundPair(asked)
                                                : mask == asked;
  if (is_same || (!is_whole && count == std::popcount(asked))) return asked;
  return Misfit(
      "the input is {}, but the filter is for the speakers of {}. --speakers input places the "
      "input's own",
      is_whole ? DescribeMask(mask) : "of " + Count(count, "channel"), DescribeMask(asked));
}

std::vector<Speaker> SpeakersOf(uint32_t mask) {
  std::vector<Speaker> speakers;
  for (const audio::Speaker bit : audio::SpeakersIn(mask)) {
    const auto index = static_cast<size_t>(bit);
    speakers.push_back(kPlaces.at(index));
    if (!HasOneSurroundPair(mask) || ((kRears | kSides) >> index & 1) == 0) continue;
    // Of HeSuVi's two pairs, the sides are the nearer to these.
    speakers.back() = speakers.back().azimuth > 0 ? Speaker{"surround left", 110, Ears{2, 3}}
                                                  : Speaker{"surround right", -110, Ears{10, 9}};
  }
  return speakers;
}

absl::StatusOr<FilterData> FromHesuvi(const FilterData& file, uint32_t mask) {
  if (file.channel_count != 14 && file.channel_count != 7) {
    return BadInput("--hesuvi needs 14 or 7 channels, and this filter has {}", file.channel_count);
  }
  std::vector<int> channels;
  for (const Speaker& speaker : SpeakersOf(mask)) {
    if (!speaker.hesuvi_channels)
      return Misfit("HeSuVi has no response for the input's {}; a SOFA set has", speaker.name);
    channels.insert(channels.end(), speaker.hesuvi_channels->begin(),
                    speaker.hesuvi_channels->end());
  }
  const auto count = static_cast<int>(channels.size() / 2);
  FilterData matrix = {
      .channel_count = 2 * count, .input_count = count, .sample_rate_hz = file.sample_rate_hz};
  matrix.taps.reserve(file.tap_count() * matrix.channel_count);
  for (int64_t n = 0; n < file.tap_count(); ++n) {
    for (const int channel : channels)
      matrix.taps.push_back(file.at(n, channel % file.channel_count));
  }
  return matrix;
}

}  // namespace faltung::filters
