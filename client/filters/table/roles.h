// What the name of a column or a variable says about its numbers.

#pragma once

#include <string_view>

namespace faltung::filters {

enum class Role {
  kNone,
  kRate,
  kChannelCount,
  kTime,
  kIndex,
  kLeft,
  kRight,
  kFrequency,
  kMagnitude,
  kPhase,
  kSpectrum,
  kImaginary,
  kDecibels,
  kNumerator,
  kDenominator,
  kBiquadInput,     // b0
  kBiquadFeedback,  // a2
  kSections,
  kZeros,
  kPoles,
};

// Case, punctuation and a unit in brackets make no difference, unless that unit is Hz or dB.
Role RoleOf(std::string_view name);

}  // namespace faltung::filters
