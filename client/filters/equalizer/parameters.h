// Parses what follows the colon of a command of Equalizer APO. Letter case plays no part, and
// numbers may have a decimal comma.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/filters/algebra/biquad.h"
#include "client/filters/algebra/curve.h"

namespace faltung::filters {

// The decimal mark that a text's numbers prove, or 0 if they prove neither or both. A mark before
// exactly three digits proves nothing, since it may group them.
char DecimalMarkOf(std::string_view text);

// Parses "-3.7 dB".
absl::StatusOr<double> ParsePreamp(std::string_view text);

// Parses "ON PK Fc 1845 Hz Gain 3.8 dB Q 1.60". Gives nothing for a filter that is off or unused.
absl::StatusOr<std::optional<Band>> ParseBand(std::string_view text, char decimal_mark);

// Parses "ON IIR Order 1 Coefficients 0.5 0 1 -0.5", which lists b and then a. Gives nothing for
// another type of filter.
absl::StatusOr<std::optional<std::vector<double>>> ParseIir(std::string_view text);

// Parses "20 -2.6; 1000 0; 20000 -6".
absl::StatusOr<Curve> ParseCurve(std::string_view text);

// Parses "1.5 ms" or "72 samples", and gives frames.
absl::StatusOr<double> ParseDelay(std::string_view text, double rate_hz);

struct CopyTerm {
  double factor = 1;
  std::string source;  // In upper case, like the target. Empty for the constant 0.
};

struct CopyAssignment {
  std::string target;
  std::vector<CopyTerm> terms;
};

// Parses "L=L+0.5*R R=0.0".
absl::StatusOr<std::vector<CopyAssignment>> ParseCopy(std::string_view text);

}  // namespace faltung::filters
