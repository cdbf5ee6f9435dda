// Parses the settings of Equalizer APO, which AutoEq and REW write too:
//
//   Preamp: -3.7 dB
//   Channel: L
//   Filter 1: ON PK Fc 1845 Hz Gain 3.8 dB Q 1.60
//   GraphicEQ: 20 -2.6; 1000 0; 20000 -6

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "client/common/notice.h"
#include "client/filters/equalizer/biquad.h"

namespace faltung::filters {

// Gains in dB by frequency in Hz, with at least one point. A curve is straight between its points
// over log frequency, and level beyond them.
using Curve = std::map<double, double>;

struct Preamp {
  double gain_db = 0;
};

// The channels that the commands after it apply to, by name in upper case or by number from 1.
struct ChannelChoice {
  std::vector<std::string> names;  // Empty for all channels.
};

struct EqualizerCommand {
  int64_t line = 0;
  std::variant<Preamp, ChannelChoice, Band, Curve> what;
};

struct EqualizerSettings {
  std::vector<EqualizerCommand> commands;  // Without the filters that are off.
  std::vector<Notice> notices;
};

// Whether a text that begins with `start` is settings, rather than taps below a heading.
bool IsEqualizerText(std::string_view start);

// Lines end in "\n". An error starts with its line, as in "line 3: ...".
absl::StatusOr<EqualizerSettings> ParseEqualizer(std::string_view text);

}  // namespace faltung::filters
