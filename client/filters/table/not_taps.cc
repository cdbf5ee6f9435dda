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

bool AreSectionsEndToEnd(const Series& line, int64_t width) {
  constexpr int64_t kMaxSections = 64;
  const int64_t size = line.size();
  if (size % width != 0 || size < 2 * width || size > kMaxSections * width) return false;
  std::vector<Series> sections;
  for (int64_t at = 0; at < size; at += width) sections.push_back(line.Part(at, width));
  return !line.IsSymmetric() && !line.HasOnlyMultiplesOf(0.25) &&
         AreSecondOrderSections(sections, Lines::kRows);
}

// Only for the classical designs, since the halves of any other line fit too easily.
bool IsTransferFunctionEndToEnd(const Series& line) {
  const int64_t half = line.size() / 2;
  if (line.size() != 2 * half || half < 3 || line[half] != 1) return false;
  const Series b = line.Part(0, half);
  return b.IsMirrored() && IsTransferFunction(b, line.Part(half, half));
}

const char* NounFor(Lines kind) { return kind == Lines::kRows ? "row" : "column"; }

// For an axis and then real and imaginary parts, which show a passband only together.
bool IsAxisOfComplexResponse(std::span<const Series> lines) {
  constexpr int64_t kMaxSize = 1 << 20;
  if (lines.size() != 3 || lines[0].size() > kMaxSize) return false;
  std::vector<double> sizes(lines[0].size());
  for (int64_t i = 0; i < lines[0].size(); ++i) sizes[i] = std::hypot(lines[1][i], lines[2][i]);
  const Series magnitudes(sizes);
  return LooksLikeMagnitudes(magnitudes) && IsFrequencyAxis(lines[0], magnitudes);
}

}  // namespace

std::string NotTaps::Describe() const {
  const char* what = kind == Kind::kIir        ? "an IIR filter, with feedback,"
                     : kind == Kind::kDecibels ? "values in dB,"
                                               : "a frequency response,";
  return fmt::format("this looks like {} and not like taps: {}", what, evidence);
}

absl::Status NotTaps::Refusal() const {
  return BadInput(
      "{}. Export {} instead. If these are taps after all, give --channels", Describe(),
      kind == Kind::kDecibels ? "the impulse response on a linear scale" : "the impulse response");
}

std::optional<NotTaps> JudgeHeadings(std::span<const std::string> headings,
                                     std::span<const Series> columns) {
  std::vector<Role> roles;
  for (const std::string& heading : headings) roles.push_back(RoleOf(heading));
  const size_t none = roles.size();
  const auto find = [&](Role role) -> size_t {
    return std::find(roles.begin(), roles.end(), role) - roles.begin();
  };
  const auto because = [&](NotTaps::Kind what, size_t column) {
    return NotTaps{what, fmt::format("a column is headed {}", Excerpt(headings[column]))};
  };
  if (const size_t at = find(Role::kFrequency);
      at != none && none > 1 && AreNamedFrequencies(headings[at], columns[at])) {
    return because(NotTaps::Kind::kFrequencyResponse, at);
  }
  // "phase" alone may be the end of the title "minimum phase".
  if (const size_t at = find(find(Role::kMagnitude) != none ? Role::kPhase : Role::kSpectrum);
      at != none) {
    return because(NotTaps::Kind::kFrequencyResponse, at);
  }
  if (const size_t at = find(Role::kDecibels); at != none) {
    return because(NotTaps::Kind::kDecibels, at);
  }
  const size_t b = find(Role::kNumerator);
  const size_t a = find(Role::kDenominator);
  if (b != none && a != none && none == 2 && AreNamedTransferFunction(headings, columns, b, a)) {
    return NotTaps{NotTaps::Kind::kIir,
                   fmt::format("the columns are headed {} and {}, and the denominator is not 1",
                               Excerpt(headings[0]), Excerpt(headings[1]))};
  }
  if (const size_t at = find(Role::kBiquadFeedback);
      at != none && find(Role::kBiquadInput) != none) {
    return because(NotTaps::Kind::kIir, at);
  }
  if (const size_t at = find(Role::kPoles);
      at != none && (headings[at].size() > 1 || (find(Role::kZeros) != none && none <= 3))) {
    return because(NotTaps::Kind::kIir, at);
  }
  return std::nullopt;
}

std::optional<NotTaps> JudgeAxis(std::span<const Series> lines, Lines kind) {
  if (lines.size() < 2) return std::nullopt;
  if (!IsFrequencyAxis(lines[0], lines[1]) && !IsAxisOfComplexResponse(lines)) return std::nullopt;
  return NotTaps{NotTaps::Kind::kFrequencyResponse,
                 fmt::format("the first {} runs from {:.6g} to {:.6g}, as frequencies do",
                             NounFor(kind), lines[0][0], lines[0].back())};
}

std::optional<NotTaps> JudgeValues(std::span<const Series> lines, Lines kind) {
  const char* noun = NounFor(kind);
  if (lines.empty()) return std::nullopt;
  const Series& first = lines.front();
  if (lines.size() == 2 &&
      (IsTransferFunction(first, lines[1]) || IsTransferFunction(lines[1], first))) {
    return NotTaps{NotTaps::Kind::kIir,
                   fmt::format("its two {}s fit as a numerator and a denominator", noun)};
  }
  if ((first.size() == 5 || first.size() == 6) && AreSecondOrderSections(lines, kind)) {
    return NotTaps{NotTaps::Kind::kIir, fmt::format("each {} is a second-order section", noun)};
  }
  for (const int64_t width : {6, 5}) {
    if (lines.size() > 1 || !AreSectionsEndToEnd(first, width)) continue;
    return NotTaps{NotTaps::Kind::kIir,
                   fmt::format("every {} numbers are a second-order section", width)};
  }
  if (lines.size() == 1 && IsTransferFunctionEndToEnd(first)) {
    return NotTaps{NotTaps::Kind::kIir, "its two halves fit as a numerator and a denominator"};
  }
  if (first.size() >= std::ssize(lines) && LooksLikeDecibels(first)) {
    return NotTaps{NotTaps::Kind::kDecibels,
                   fmt::format("the numbers lie between {:.4g} and {:.4g}, as levels do",
                               first.Min(), first.Max())};
  }
  return std::nullopt;
}

}  // namespace faltung::filters
