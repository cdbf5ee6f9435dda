// Splits the settings of Equalizer APO, which AutoEq and REW write too, into commands:
//
//   Preamp: -3.7 dB
//   Channel: L
//   Filter 1: ON PK Fc 1845 Hz Gain 3.8 dB Q 1.60
//   Convolution: left.wav

#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/common/notice.h"

namespace faltung::filters {

struct EqualizerCommand {
  int64_t line = 0;
  std::string name;  // In lower case. Empty for a line that is neither a command nor a title.
  std::string text;  // What follows the colon, or all of such a line.
};

struct EqualizerSettings {
  std::vector<EqualizerCommand> commands;
  std::vector<std::pair<int64_t, Notice>> notices;  // Each with its line.
  char decimal_mark = 0;                            // 0 if unknown.
};

// Whether a text that begins with `start` is settings, rather than taps below a heading.
bool IsEqualizerText(std::string_view start);

// Lines end in "\n".
EqualizerSettings ParseEqualizer(std::string_view text);

}  // namespace faltung::filters
