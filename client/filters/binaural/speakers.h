// The speaker layouts that can be played on headphones, and HeSuVi's files for them. Such a filter
// is a matrix from the speakers, in WAV's order, to the left and the right ear.

#pragma once

#include <absl/status/statusor.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/common/notice.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

// The values of --speakers, as WAV's masks.
inline constexpr uint32_t kSpeakersOfInput = 0;
inline constexpr uint32_t kStereo = 0x3;
inline constexpr uint32_t kFivePointOne = 0x60f;
inline constexpr uint32_t kSevenPointOne = 0x63f;

struct Speaker {
  std::string_view name;
  double azimuth;  // In degrees, counter-clockwise from the front.
  // The channels of a HeSuVi file for the left and the right ear, if it has this speaker.
  std::optional<std::array<int, 2>> hesuvi_channels;
  double elevation = 0;
};

// Gives the mask to make the matrix for. `asked` is a value of --speakers, which must agree with
// the layout of the signal, if there is a signal and it states one.
absl::StatusOr<uint32_t> ChooseSpeakers(uint32_t asked, const audio::ChannelLayout& signal,
                                        std::vector<Notice>& notices);

// The mask's speakers in WAV's order. The LFE stands where the centre does.
std::vector<Speaker> SpeakersOf(uint32_t mask);

// Makes the matrix from 14 channels in HeSuVi's order, or from the first 7 of a symmetric set.
absl::StatusOr<FilterData> FromHesuvi(const FilterData& file, uint32_t mask);

}  // namespace faltung::filters
