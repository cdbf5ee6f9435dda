// The channels of Equalizer APO: those of the device, which have names and numbers, and the virtual
// ones that Copy makes. Names are in upper case.

#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/metadata/channel_layout.h"
#include "client/filters/equalizer/parameters.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

// The fewest channels of a usual layout that has the one with this name or number.
int ChannelsNeededFor(const std::string& name);

class DeviceChannels {
 public:
  // A signal of several channels, but fewer than `count`, feeds the first ones. `set_up` must
  // outlive this object.
  DeviceChannels(int count, const audio::ChannelLayout& signal, SetUp& set_up);

  int input_count() const { return input_count_; }
  // The device's channels, and then the virtual ones.
  std::vector<Channel>& all() { return channels_; }

  // Gives the index of a channel. A speaker that the layout lacks gets a warning, and no index.
  absl::StatusOr<std::optional<int>> Find(const std::string& name);
  // All assignments read the channels as they were before.
  absl::Status Copy(const std::vector<CopyAssignment>& assignments, const std::string& path,
                    int64_t line);
  // Ends a stage. Warns of a speaker that was made as a virtual channel, and so is never heard.
  void DropVirtualChannels(const FlagNames& flags);
  // Call this last. It makes one input feed the left and the right, as a mono signal does.
  absl::Status FeedWithMono();

 private:
  struct VirtualChannel {
    int index = 0;
    std::string path;  // With the line, where the channel was made.
    int64_t line = 0;
    bool is_read = false;
  };

  std::optional<int> IndexOf(const std::string& name) const;

  SetUp& set_up_;
  int count_;
  int input_count_;
  uint32_t mask_;  // 0 if the layout is unknown.
  std::vector<audio::Speaker> speakers_;
  std::vector<Channel> channels_;
  std::map<std::string, VirtualChannel> virtual_channels_;
};

}  // namespace faltung::filters
