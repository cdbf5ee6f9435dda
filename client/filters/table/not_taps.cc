#include "client/filters/table/not_taps.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/table/axes.h"
#include "client/filters/table/iir.h"
#include "client/filters/table/roles.h"

namespace faltung::filters {
namespace {

// Channels may be called A and B too, so single letters count only in the order b, a.
bool AreNamedTransferFunction(std::span<const std::string> headings,
                              std::span<const Series> columns, size_t b, size_t a) {
  constexpr int64_t kMaxUsualLength = 33;
  if (columns[a].Trimmed().size() == 1) return false;
  if (headings[a].size() > 1) return true;
  return b < a && (columns[a].size() <= kMaxUsualLength || columns[a][0] == 1);
}

// The name alone proves little: W is also the first channel of Ambisonics.
bool AreNamedFrequencies(const std::string& heading, const Series& column) {
  if (column.size() > 2 && column.Rises()) return true;
  // The bands of an equalizer come in any order.
  return heading.size() > 1 && (column.size() <= 2 || (column.Min() >= 0 && column.Max() >= 20));
}

bool AreSectionsEndToEnd(const Series& series, int64_t width) {
  constexpr int64_t kMaxSections = 64;
  const int64_t size = series.size();
  if (size % width != 0 || size < 2 * width || size > kMaxSections * width) return false;
  std::vector<Series> sections;
  for (int64_t at = 0; at < size; at += width) sections.push_back(series.Part(at, width));
  return !series.IsSymmetric() && !series.HasOnlyMultiplesOf(0.25) &&
         AreSecondOrderSections(sections, Orientation::kRows);
}

// Whether the first half is b and the second a. Only a mirrored b counts, as the classical designs
// have, since other halves fit too easily by chance.
bool IsTransferFunctionEndToEnd(const Series& series) {
  const int64_t half = series.size() / 2;
  if (series.size() != 2 * half || half < 3 || series[half] != 1) return false;
  const Series b = series.Part(0, half);
  return b.IsMirrored() && IsTransferFunction(b, series.Part(half, half));
}

const char* NounFor(Orientation orientation) {
  return orientation == Orientation::kRows ? "row" : "column";
}

// Whether the three series are frequencies, real parts and imaginary parts.
bool IsAxisOfComplexResponse(std::span<const Series> series) {
  constexpr int64_t kMaxSize = 1 << 20;
  if (series.size() != 3 || series[0].size() > kMaxSize) return false;
  std::vector<double> sizes(series[0].size());
  for (int64_t i = 0; i < series[0].size(); ++i) sizes[i] = std::hypot(series[1][i], series[2][i]);
  const Series magnitudes(sizes);
  return LooksLikeMagnitudes(magnitudes) && IsFrequencyAxis(series[0], magnitudes);
}

// Whether the numbers alternate between rising frequencies and gains in dB, as GraphicEQ lists
// them.
bool AreFrequenciesAndGains(const Series& series) {
  if (series.size() < 4 || series.size() % 2 != 0) return false;
  const Series frequencies = series.EveryOther(0);
  const Series gains = series.EveryOther(1);
  // Integer taps may rise too, but then their neighbours rise with them.
  return (frequencies[0] > 0 || (frequencies[0] == 0 && frequencies.size() > 2)) &&
         frequencies.Rises() && frequencies.back() >= 100 && gains.Peak() > 0 &&
         gains.Peak() <= std::min(200.0, frequencies.back() / 10);
}

}  // namespace

std::string NotTaps::Describe() const {
  const char* what = kind == Kind::kIir        ? "an IIR filter, with feedback,"
                     : kind == Kind::kDecibels ? "values in dB,"
                     : kind == Kind::kCurve    ? "an equalizer's curve,"
                                               : "a frequency response,";
  return fmt::format("this looks like {} and not like taps: {}", what, evidence);
}

absl::Status NotTaps::Refusal(const FlagNames& flags) const {
  const char* remedy =
      kind == Kind::kCurve
          ? "Write it on one line after its keyword, as in \"GraphicEQ: 20 -3; 40 -2\""
      : kind == Kind::kDecibels ? "Export the impulse response on a linear scale instead"
      : kind == Kind::kIir      ? "Export the impulse response instead"
                           : "Export the impulse response instead, or list frequencies and gains "
                             "as in \"GraphicEQ: 20 -3; 40 -2\"";
  return BadInput("{}. {}. If these are taps after all, give {}", Describe(), remedy,
                  flags.channels);
}

std::optional<NotTaps> JudgeHeadings(std::span<const std::string> headings,
                                     std::span<const Series> columns) {
  using enum NotTaps::Kind;
  std::vector<Role> roles;
  for (const std::string& heading : headings) roles.push_back(RoleOf(heading));
  const auto find = [&](Role role) -> size_t {
    return std::ranges::find(roles, role) - roles.begin();
  };
  const auto has = [&](Role role) { return find(role) < roles.size(); };
  const auto because = [&](NotTaps::Kind what, Role role) {
    return NotTaps{what, "a column is headed " + Excerpt(headings[find(role)])};
  };
  if (const size_t at = find(Role::kFrequency);
      at < roles.size() && roles.size() > 1 && AreNamedFrequencies(headings[at], columns[at])) {
    return because(kFrequencyResponse, Role::kFrequency);
  }
  // "phase" alone may be the end of the title "minimum phase".
  const Role response = has(Role::kMagnitude) ? Role::kPhase : Role::kSpectrum;
  if (has(response)) return because(kFrequencyResponse, response);
  if (has(Role::kDecibels)) return because(kDecibels, Role::kDecibels);
  if (roles.size() == 2 && has(Role::kNumerator) && has(Role::kDenominator) &&
      AreNamedTransferFunction(headings, columns, find(Role::kNumerator),
                               find(Role::kDenominator))) {
    return NotTaps{kIir,
                   fmt::format("the columns are headed {} and {}, and the denominator is not 1",
                               Excerpt(headings[0]), Excerpt(headings[1]))};
  }
  if (has(Role::kBiquadFeedback) && has(Role::kBiquadInput))
    return because(kIir, Role::kBiquadFeedback);
  const bool has_zeros = has(Role::kZeros) && roles.size() <= 3;
  if (has(Role::kPoles) && (headings[find(Role::kPoles)].size() > 1 || has_zeros)) {
    return because(kIir, Role::kPoles);
  }
  return std::nullopt;
}

std::optional<NotTaps> JudgeAxis(std::span<const Series> series, Orientation orientation) {
  if (series.size() < 2) return std::nullopt;
  if (!IsFrequencyAxis(series[0], series[1]) && !IsAxisOfComplexResponse(series))
    return std::nullopt;
  return NotTaps{NotTaps::Kind::kFrequencyResponse,
                 fmt::format("the first {} runs from {:.6g} to {:.6g}, as frequencies do",
                             NounFor(orientation), series[0][0], series[0].back())};
}

std::optional<NotTaps> JudgeValues(std::span<const Series> series, Orientation orientation) {
  using enum NotTaps::Kind;
  const char* noun = NounFor(orientation);
  if (series.empty()) return std::nullopt;
  const Series& first = series.front();
  if (series.size() == 1 && AreFrequenciesAndGains(first))
    return NotTaps{kCurve, "every other number rises as frequencies do"};
  if (series.size() == 2 &&
      (IsTransferFunction(first, series[1]) || IsTransferFunction(series[1], first))) {
    return NotTaps{kIir, fmt::format("its two {}s fit as a numerator and a denominator", noun)};
  }
  if ((first.size() == 5 || first.size() == 6) && AreSecondOrderSections(series, orientation)) {
    return NotTaps{kIir, fmt::format("each {} is a second-order section", noun)};
  }
  for (const int64_t width : {6, 5}) {
    if (series.size() > 1 || !AreSectionsEndToEnd(first, width)) continue;
    return NotTaps{kIir, fmt::format("every {} numbers are a second-order section", width)};
  }
  if (series.size() == 1 && IsTransferFunctionEndToEnd(first)) {
    return NotTaps{kIir, "its two halves fit as a numerator and a denominator"};
  }
  if (first.size() >= std::ssize(series) && LooksLikeDecibels(first)) {
    return NotTaps{kDecibels, fmt::format("the numbers lie between {:.4g} and {:.4g}, as levels do",
                                          first.Min(), first.Max())};
  }
  return std::nullopt;
}

}  // namespace faltung::filters
