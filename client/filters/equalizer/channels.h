// Which channels of a filter the names in an equalizer's settings stand for.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// The filter's channels: one if the settings name none, and otherwise the signal's. Without a
// signal, they are the smallest usual layout that has all the names. The options may state a count.
audio::ChannelLayout LayoutFor(const EqualizerSettings& settings, const FilterFileOptions& options);

// For each channel, whether the choice on this line names it. A speaker that the layout lacks gets
// a warning.
absl::StatusOr<std::vector<bool>> ChooseChannels(const ChannelChoice& choice, int64_t line,
                                                 const audio::ChannelLayout& layout,
                                                 std::vector<Notice>& notices);

}  // namespace faltung::filters
