#include "client/filters/equalizer/channels.h"

#include <algorithm>
#include <map>
#include <optional>
#include <string>

#include "client/audio/metadata/channel_layout.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// The speakers that a name stands for, of which the first in the layout counts. So the sides and
// the rears stand in for each other. Empty for an unknown name.
std::vector<audio::Speaker> SpeakersNamed(const std::string& name) {
  using enum audio::Speaker;
  static const auto* const kNames =
      new std::map<std::string, std::vector<audio::Speaker>>{{"L", {kFrontLeft}},
                                                             {"R", {kFrontRight}},
                                                             {"C", {kCentre}},
                                                             {"LFE", {kLfe}},
                                                             {"SUB", {kLfe}},
                                                             {"RC", {kRearCentre}},
                                                             {"RL", {kRearLeft, kSideLeft}},
                                                             {"RR", {kRearRight, kSideRight}},
                                                             {"SL", {kSideLeft, kRearLeft}},
                                                             {"SR", {kSideRight, kRearRight}}};
  return kNames->contains(name) ? kNames->at(name) : std::vector<audio::Speaker>();
}

// The fewest channels of a usual layout that has the one with this name or number.
int ChannelsNeededFor(const std::string& name) {
  constexpr int kMaxChannels = 64;
  if (const std::optional<int> number = ParseWhole<int>(name))
    return std::clamp(*number, 2, kMaxChannels);
  return Matches(name, "SL|SR") ? 8 : Matches(name, "C|LFE|SUB|RL|RR") ? 6 : 2;
}

}  // namespace

audio::ChannelLayout LayoutFor(const EqualizerSettings& settings,
                               const FilterFileOptions& options) {
  int count = 1;
  for (const EqualizerCommand& command : settings.commands) {
    const auto* choice = std::get_if<ChannelChoice>(&command.what);
    if (choice == nullptr) continue;
    for (const std::string& name : choice->names) count = std::max(count, ChannelsNeededFor(name));
  }
  const audio::ChannelLayout& signal = options.signal;
  if (count > 1 && signal.channel_count > 1) count = signal.channel_count;
  if (options.channel_count > 0) count = options.channel_count;
  if (count == signal.channel_count && signal.is_stated()) return signal;
  return {.channel_count = count, .mask = count > 1 ? audio::UsualMask(count) : 0};
}

absl::StatusOr<std::vector<bool>> ChooseChannels(const ChannelChoice& choice, int64_t line,
                                                 const audio::ChannelLayout& layout,
                                                 std::vector<Notice>& notices) {
  const int count = layout.channel_count;
  // Any layout that is not known starts with the left and the right.
  std::vector<audio::Speaker> speakers = audio::SpeakersIn(layout.mask != 0 ? layout.mask : 0x3);
  speakers.resize(std::min<size_t>(speakers.size(), count));
  std::vector<bool> is_chosen(count, choice.names.empty());
  for (const std::string& name : choice.names) {
    const std::vector<audio::Speaker> named = SpeakersNamed(name);
    const auto found = std::ranges::find_first_of(named, speakers);
    const int64_t index = found != named.end()
                              ? std::ranges::find(speakers, *found) - speakers.begin()
                              : int64_t{ParseWhole<int>(name).value_or(0)} - 1;
    if (index >= 0 && index < count) {
      is_chosen[index] = true;
    } else if (!named.empty() && layout.mask != 0) {
      notices.push_back(
          Warning("line {}: the layout {} has no {}, so the commands for that channel do nothing",
                  line, audio::DescribeSpeakers(speakers), name));
    } else {
      return Misfit(
          "line {}: {} is none of the {}. They have numbers from 1, and if their layout is known, "
          "names among L, R, C, LFE, RL, RR, RC, SL and SR",
          line, Excerpt(name), Count(count, "channel"));
    }
  }
  return is_chosen;
}

}  // namespace faltung::filters
