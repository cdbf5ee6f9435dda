#include "client/filters/equalizer/channels.h"

#include <algorithm>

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

}  // namespace

int ChannelsNeededFor(const std::string& name) {
  constexpr int kMaxChannels = 64;
  if (const std::optional<int> number = ParseWhole<int>(name))
    return std::clamp(*number, 2, kMaxChannels);
  return Matches(name, "SL|SR") ? 8 : Matches(name, "C|LFE|SUB|RL|RR") ? 6 : 2;
}

DeviceChannels::DeviceChannels(int count, const audio::ChannelLayout& signal, SetUp& set_up)
    : set_up_(set_up),
      count_(count),
      input_count_(signal.channel_count > 1 ? std::min(count, signal.channel_count) : count),
      mask_(count == signal.channel_count && signal.is_stated() ? signal.mask
                                                                : audio::UsualMask(count)),
      // Any layout that is not known starts with the left and the right.
      speakers_(audio::SpeakersIn(mask_ != 0 ? mask_ : 0x3)),
      channels_(Inputs(input_count_)) {
  speakers_.resize(std::min<size_t>(speakers_.size(), count));
  channels_.resize(count);
}

absl::StatusOr<std::optional<int>> DeviceChannels::Find(const std::string& name) {
  if (const std::optional<int> index = IndexOf(name)) return index;
  if (Matches(name, R"(\w+-.*)"))
    return BadInput("{} is no channel; to subtract, write L+-1*R", Excerpt(name));
  if (SpeakersNamed(name).empty() || mask_ == 0) {
    return Misfit(
        "{} is none of the {}. They have numbers from 1, and if their layout is known, names among "
        "L, R, C, LFE, RL, RR, RC, SL and SR",
        Excerpt(name), Count(count_, "channel"));
  }
  set_up_.Note(Warning("the layout {} has no {}, so that channel is silent and is not heard",
                       audio::DescribeSpeakers(speakers_), name));
  return std::nullopt;
}

absl::Status DeviceChannels::Copy(const std::vector<CopyAssignment>& assignments,
                                  const std::string& path, int64_t line) {
  std::map<std::string, Channel> sums;
  for (const auto& [target, terms] : assignments) {
    Channel& sum = sums[target] = {};
    for (const auto& [factor, source] : terms) {
      if (source.empty()) continue;
      ASSIGN_OR_RETURN(const std::optional<int> index, Find(source));
      if (index) RETURN_IF_ERROR(set_up_.algebra().Mix(channels_[*index], {.gain = factor}, sum));
      if (virtual_channels_.contains(source)) virtual_channels_[source].is_read = true;
    }
  }
  std::map<int, std::string> assigned;
  for (const auto& [target, terms] : assignments) {
    const int index = IndexOf(target).value_or(channels_.size());
    RETURN_IF_ERROR(CheckChannelCount(index + 1));
    if (const std::string& other = assigned.try_emplace(index, target).first->second;
        other != target) {
      set_up_.Note(Warning("{} and {} are the same one of the {}, so only {} counts", other, target,
                           Count(count_, "channel"), target));
    }
    if (index >= count_) virtual_channels_.try_emplace(target, VirtualChannel{index, path, line});
    if (index == std::ssize(channels_)) channels_.emplace_back();
    channels_[index] = sums[target];
  }
  return absl::OkStatus();
}

absl::Status DeviceChannels::FeedWithMono() {
  for (Channel& channel : channels_) {
    Channel mono;
    for (const auto& [input, response] : channel) {
      if (input < 2) RETURN_IF_ERROR(set_up_.algebra().Mix({{0, response}}, {}, mono));
    }
    channel = std::move(mono);
  }
  input_count_ = 1;
  return absl::OkStatus();
}

void DeviceChannels::DropVirtualChannels(const FlagNames& flags) {
  for (const auto& [name, channel] : virtual_channels_) {
    const bool is_speaker = !SpeakersNamed(name).empty() || ParseWhole<int>(name);
    if (!is_speaker || channel.is_read || channels_[channel.index].empty()) continue;
    set_up_.MoveTo(channel.path, channel.line);
    set_up_.Note(Warning("{} is none of the {}, so it is not heard; {} gives the output more", name,
                         Count(count_, "channel"), flags.channels));
  }
  virtual_channels_.clear();
  channels_.resize(count_);
}

std::optional<int> DeviceChannels::IndexOf(const std::string& name) const {
  if (virtual_channels_.contains(name)) return virtual_channels_.at(name).index;
  for (const audio::Speaker speaker : SpeakersNamed(name)) {
    const auto found = std::ranges::find(speakers_, speaker);
    if (found != speakers_.end()) return found - speakers_.begin();
  }
  const int number = ParseWhole<int>(name).value_or(0);
  return number >= 1 && number <= count_ ? std::optional(number - 1) : std::nullopt;
}

}  // namespace faltung::filters
