#include "client/filters/checks/not_taps.h"

#include <algorithm>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/checks/axes.h"
#include "client/filters/checks/iir.h"
#include "client/filters/names.h"

namespace faltung::filters {
namespace {

// Channels may be called A and B too, so single letters need the numbers on their side.
bool AreNamedTransferFunction(std::span<const std::string> headings,
                              std::span<const Series> columns, size_t b, size_t a) {
  constexpr int64_t kMaxUsualLength = 33;
  if (columns[a].Trimmed().size() == 1) return false;
  if (headings[a].size() > 1) return true;
  const bool is_short = columns[a].size() <= kMaxUsualLength;
  return b < a ? is_short || columns[a][0] == 1 : is_short && MayBeDenominator(columns[a]);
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
  // A lone letter proves little: W is also the first channel of Ambisonics.
  if (const size_t at = find(Role::kFrequency);
      at != none && none > 1 &&
      (headings[at].size() > 1 || (columns[at].size() > 2 && columns[at].Rises()))) {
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

std::optional<NotTaps> JudgeAxis(std::span<const Series> lines, const char* noun) {
  if (lines.size() < 2 || !IsFrequencyAxis(lines[0], lines[1])) return std::nullopt;
  return NotTaps{NotTaps::Kind::kFrequencyResponse,
                 fmt::format("the first {} rises from {:.6g} to {:.6g}, as frequencies do", noun,
                             lines[0][0], lines[0].back())};
}

std::optional<NotTaps> JudgeValues(std::span<const Series> lines, const char* noun) {
  if (lines.empty()) return std::nullopt;
  const Series& first = lines.front();
  if (lines.size() == 2 &&
      (IsTransferFunction(first, lines[1]) || IsTransferFunction(lines[1], first))) {
    return NotTaps{NotTaps::Kind::kIir,
                   fmt::format("its two {}s fit as a numerator and a denominator", noun)};
  }
  if ((first.size() == 5 || first.size() == 6) && AreSecondOrderSections(lines)) {
    return NotTaps{NotTaps::Kind::kIir, fmt::format("each {} is a second-order section", noun)};
  }
  if (first.size() >= std::ssize(lines) && LooksLikeDecibels(first)) {
    return NotTaps{NotTaps::Kind::kDecibels,
                   fmt::format("the numbers lie between {:.4g} and {:.4g}, as levels do",
                               first.Min(), first.Max())};
  }
  return std::nullopt;
}

}  // namespace faltung::filters
