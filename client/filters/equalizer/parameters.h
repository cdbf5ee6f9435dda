// Parses what follows the colon in a line of Equalizer APO's settings. Case plays no part, and
// numbers may have a decimal comma.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string_view>

#include "client/filters/equalizer/biquad.h"
#include "client/filters/equalizer/graphic.h"

namespace faltung::filters {

// "-3.7 dB"
absl::StatusOr<double> ParsePreamp(std::string_view text);

// "ON PK Fc 1845 Hz Gain 3.8 dB Q 1.60". It gives nothing for a filter that is off or unused.
absl::StatusOr<std::optional<Band>> ParseBand(std::string_view text);

// "20 -2.6; 1000 0; 20000 -6"
absl::StatusOr<Curve> ParseCurve(std::string_view text);

}  // namespace faltung::filters
