#include "client/filters/arrays/variables.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/table/axes.h"
#include "client/filters/table/iir.h"
#include "client/filters/table/roles.h"

namespace faltung::filters {
namespace {

double SizeOf(const Variable& variable) { return ElementCount(variable.shape); }

bool IsVector(const Variable& variable) {
  return std::count_if(variable.shape.begin(), variable.shape.end(),
                       [](int64_t length) { return length != 1; }) <= 1;
}

// "data.left." for "data.left.ir".
std::string_view ScopeOf(const Variable& variable) {
  return std::string_view(variable.path).substr(0, variable.path.rfind('.') + 1);
}

std::string_view LeafOf(const Variable& variable) {
  return std::string_view(variable.path).substr(ScopeOf(variable).size());
}

Role RoleOfVariable(const Variable& variable) { return RoleOf(LeafOf(variable)); }

std::string Label(const Variable& variable) {
  constexpr size_t kMaxLength = 100;
  return variable.path.substr(0, kMaxLength) + (variable.path.size() > kMaxLength ? "..." : "");
}

std::string ShapeText(const Variable& variable) {
  return variable.shape.empty() ? "a number" : fmt::format("{}", fmt::join(variable.shape, "x"));
}

// Lists paths and shapes. The largest array comes first, since it is the likeliest to be the taps.
std::string Listing(std::vector<const Variable*> variables) {
  constexpr size_t kMaxShown = 20;
  std::stable_sort(variables.begin(), variables.end(),
                   [](const Variable* a, const Variable* b) { return SizeOf(*a) > SizeOf(*b); });
  std::string text;
  for (size_t i = 0; i < std::min(kMaxShown, variables.size()); ++i) {
    text +=
        fmt::format("{}{} ({})", i > 0 ? ", " : "", Label(*variables[i]), ShapeText(*variables[i]));
  }
  if (variables.size() > kMaxShown)
    text += fmt::format(" and {} more", variables.size() - kMaxShown);
  return text;
}

// Turns all brackets into round ones, so that --variable may use any kind.
std::string WithPlainBrackets(std::string path) {
  for (char& c : path) c = c == '{' || c == '[' ? '(' : c == '}' || c == ']' ? ')' : c;
  return path;
}

class Picker {
 public:
  Picker(std::span<const Variable> variables, const FilterFileOptions& options,
         const std::string& name)
      : variables_(variables), options_(options), name_(name) {}

  absl::StatusOr<FilterData> Pick() {
    ASSIGN_OR_RETURN(const Variable* chosen, options_.variable.empty() ? FindOnly() : FindNamed());
    const std::string label = fmt::format("{}: {}", name_, Label(*chosen));
    ASSIGN_OR_RETURN(TapTable table, ReadTable(*chosen, options_.limits, label));
    table.not_taps = JudgeName(*chosen);
    if (!table.not_taps) DivideByDenominator(*chosen, table);
    ASSIGN_OR_RETURN(FilterData filter, ToFilter(std::move(table), options_, label));
    filter.sample_rate_hz = FindRate(*chosen);
    const Variable* count = Sibling(*chosen, Role::kChannelCount);
    if (const double stated = count != nullptr ? ValueOf(*count) : NAN;
        stated >= 1 && stated != filter.channel_count && filter.input_count == 0) {
      notices_.push_back(Warning("{} is {}, but {} is read as {}", Label(*count), stated,
                                 Label(*chosen), Count(filter.channel_count, "channel")));
    }
    filter.notices.insert(filter.notices.end(), notices_.begin(), notices_.end());
    return filter;
  }

 private:
  template <typename Predicate>
  std::vector<const Variable*> All(Predicate matches) const {
    std::vector<const Variable*> found;
    for (const Variable& variable : variables_) {
      if (matches(variable)) found.push_back(&variable);
    }
    return found;
  }

  std::string Contents() const {
    return variables_.empty() ? "It holds no numbers"
                              : "It holds " + Listing(All([](const Variable&) { return true; }));
  }

  // Another variable in the same struct or object whose name has this role, or null.
  const Variable* Sibling(const Variable& of, Role role) const {
    for (const Variable& other : variables_) {
      if (&other != &of && ScopeOf(other) == ScopeOf(of) && RoleOfVariable(other) == role) {
        return &other;
      }
    }
    return nullptr;
  }

  // The values of a real vector that is short enough to be looked at, or none.
  std::vector<double> Preview(const Variable& variable) const {
    if (!IsVector(variable) || SizeOf(variable) > kMaxPreviewValues) return {};
    absl::StatusOr<TapTable> table = ReadTable(variable, {}, name_);
    return table.ok() && table->imag.empty() ? std::move(table->real) : std::vector<double>();
  }

  double ValueOf(const Variable& variable) const {
    const std::vector<double> values =
        SizeOf(variable) == 1 ? Preview(variable) : std::vector<double>();
    return values.empty() ? NAN : values.front();
  }

  // The variable that the options name. The end of its path is enough if that is unique.
  absl::StatusOr<const Variable*> FindNamed() const {
    const std::string wanted = WithPlainBrackets(options_.variable);
    auto found = All([&](const Variable& v) { return WithPlainBrackets(v.path) == wanted; });
    if (found.empty()) {
      found =
          All([&](const Variable& v) { return WithPlainBrackets(v.path).ends_with('.' + wanted); });
    }
    if (found.size() == 1) return found.front();
    if (found.empty()) {
      return BadInput("{} has no array of numbers called {}. {}", name_, Excerpt(options_.variable),
                      Contents());
    }
    return BadInput("{} has several arrays called {}: {}", name_, Excerpt(options_.variable),
                    Listing(found));
  }

  absl::StatusOr<const Variable*> FindOnly() const {
    // A row of a ragged JSON array counts, however short it is.
    auto found = All([](const Variable& v) { return SizeOf(v) > 1 || v.path.ends_with(']'); });
    if (found.empty()) {
      // A single tap must have nothing beside it, or it could be any setting.
      found = All([](const Variable& v) { return RoleOfVariable(v) != Role::kRate; });
      if (found.size() != 1 || found.front()->shape.empty()) found.clear();
    }
    if (found.size() == 1) {
      const Variable* numerator = Sibling(*found.front(), Role::kNumerator);
      // The numerator of an all-pole filter is a single number.
      const bool is_denominator = RoleOfVariable(*found.front()) == Role::kDenominator;
      return is_denominator && numerator != nullptr ? numerator : found.front();
    }
    if (found.size() == 2) {
      for (const Variable* b : found) {
        const Variable* a = DenominatorOf(*b);
        if (a != nullptr && SizeOf(*a) > 1 && IsConstant(Preview(*a))) return b;
      }
    }
    const std::string advice =
        found.empty() ? "has no array of taps. " + Contents()
                      : "holds several arrays: " + Listing(found) + ". Choose one with --variable";
    // A small array of levels beside the taps says nothing about the file.
    double largest = 0;
    for (const Variable* variable : found) largest = std::max(largest, SizeOf(*variable));
    for (const Variable& variable : variables_.first(std::min(variables_.size(), kMaxJudged))) {
      const Variable* a = DenominatorOf(variable);
      if (std::max(SizeOf(variable), a != nullptr ? SizeOf(*a) : 0) < largest) continue;
      if (const std::optional<NotTaps> verdict = JudgeGroup(variable)) {
        return BadInput("{}: {}. Export the impulse response instead. The file {}", name_,
                        verdict->Describe(), advice);
      }
    }
    return BadInput("{} {}", name_, advice);
  }

  const Variable* DenominatorOf(const Variable& b) const {
    return RoleOfVariable(b) == Role::kNumerator && IsVector(b) ? Sibling(b, Role::kDenominator)
                                                                : nullptr;
  }

  static bool IsConstant(const std::vector<double>& a) {
    return !a.empty() && a.front() != 0 && Series(a).Trimmed().size() == 1;
  }

  // Judges a variable by its name and by the names of its siblings.
  std::optional<NotTaps> JudgeName(const Variable& variable) const {
    using enum NotTaps::Kind;
    const auto called = [&](NotTaps::Kind what) {
      return std::optional(NotTaps{what, "a variable is called " + Excerpt(LeafOf(variable))});
    };
    const auto beside = [&](NotTaps::Kind what, Role role) -> std::optional<NotTaps> {
      const Variable* other = Sibling(variable, role);
      if (other == nullptr) return std::nullopt;
      return NotTaps{what, Excerpt(LeafOf(variable)) + " stands beside " + Excerpt(LeafOf(*other))};
    };
    const Role role = RoleOfVariable(variable);
    const bool is_spelled_out = LeafOf(variable).size() > 1;
    if (role == Role::kSections) return called(kIir);
    if (role == Role::kPoles) return is_spelled_out ? called(kIir) : beside(kIir, Role::kZeros);
    if (role == Role::kZeros) return beside(kIir, Role::kPoles);
    if (role == Role::kBiquadFeedback) return beside(kIir, Role::kBiquadInput);
    if (SizeOf(variable) == 1) return std::nullopt;  // One number is no response.
    if (role == Role::kSpectrum) return called(kFrequencyResponse);
    if (role == Role::kFrequency) {
      return is_spelled_out && SizeOf(variable) > 1 ? called(kFrequencyResponse) : std::nullopt;
    }
    if (role == Role::kDecibels) {
      return called(Sibling(variable, Role::kFrequency) != nullptr ? kFrequencyResponse
                                                                   : kDecibels);
    }
    if (role == Role::kMagnitude) {
      const std::vector<double> values = Preview(variable);
      if (!values.empty() && LooksLikeMagnitudes(Series(values))) return called(kFrequencyResponse);
    }
    const bool needs_axis = role == Role::kMagnitude || role == Role::kPhase;
    return needs_axis ? beside(kFrequencyResponse, Role::kFrequency) : JudgeAgainstAxis(variable);
  }

  // Finds a frequency response by its axis, such as h beside w from freqz. Taps may have the length
  // of such an axis by chance, but then they are real, and a third array of that length is the
  // response.
  std::optional<NotTaps> JudgeAgainstAxis(const Variable& variable) const {
    const Variable* axis = SizeOf(variable) > 2 ? Sibling(variable, Role::kFrequency) : nullptr;
    if (axis == nullptr || SizeOf(*axis) != SizeOf(variable)) return std::nullopt;
    const auto alike = All([&](const Variable& v) { return SizeOf(v) == SizeOf(variable); });
    const bool is_complex =
        SizeOf(variable) <= kMaxPreviewValues && IsVector(variable) && Preview(variable).empty();
    if (alike.size() > 2 && !is_complex) return std::nullopt;
    if (SizeOf(*axis) <= kMaxPreviewValues) {
      const std::vector<double> values = Preview(*axis);
      if (values.empty() || !Series(values).Rises()) return std::nullopt;
    }
    return NotTaps{NotTaps::Kind::kFrequencyResponse,
                   fmt::format("{} has one value for each frequency in {}",
                               Excerpt(LeafOf(variable)), Excerpt(LeafOf(*axis)))};
  }

  NotTaps HasFeedback(const Variable& b, const Variable& a) const {
    return {NotTaps::Kind::kIir,
            fmt::format("{} has the denominator {}, which is not 1", Label(b), Label(a))};
  }

  // Judges a variable together with its denominator. This only words the error for a file that is
  // refused anyway, so a good guess is enough.
  std::optional<NotTaps> JudgeGroup(const Variable& variable) const {
    const Variable* a = DenominatorOf(variable);
    if (a == nullptr) return JudgeName(variable);
    const std::vector<double> b_values = Preview(variable);
    const std::vector<double> a_values = Preview(*a);
    if (b_values.empty() || a_values.empty() || IsConstant(a_values)) return std::nullopt;
    if (a_values.front() != 1 && LeafOf(*a).size() == 1 &&
        !IsTransferFunction(Series(b_values), Series(a_values))) {
      return std::nullopt;
    }
    return HasFeedback(variable, *a);
  }

  // Divides b by a constant a. With any other a, b is marked as IIR, unless the user chose b and
  // the two may be unrelated arrays that happen to have these names.
  void DivideByDenominator(const Variable& b, TapTable& table) {
    const Variable* a = DenominatorOf(b);
    const std::vector<double> values = a != nullptr ? Preview(*a) : std::vector<double>();
    if (values.empty()) return;
    if (IsConstant(values)) {
      if (values.front() == 1) return;
      table.DivideBy(values.front());
      notices_.push_back(
          Info("{} is divided by its denominator {}, {}", Label(b), Label(*a), values.front()));
    } else if (options_.variable.empty() || LeafOf(*a).size() > 1 ||
               IsTransferFunction(Series(table.real), Series(values))) {
      table.not_taps = HasFeedback(b, *a);
    } else if (values.front() == 1) {
      notices_.push_back(
          Warning("if {} is the denominator of {}, this is an IIR filter, and these "
                  "are not its taps",
                  Label(*a), Label(b)));
    }
  }

  // The value of the rate that is nearest to the array, or 0. A rate in a struct that contains the
  // array, or below the array's struct, comes first. Ties go to the rate that shares most of the
  // array's path, and then to the one that is least deeply nested.
  double FindRate(const Variable& array) {
    const auto distance = [&](const Variable* rate) {
      const std::string_view scope = ScopeOf(*rate);
      const auto fork = std::ranges::mismatch(scope, array.path).in1;
      const bool is_related = array.path.starts_with(scope) || scope.starts_with(ScopeOf(array));
      return std::tuple(!is_related, -std::count(scope.begin(), fork, '.'),
                        std::count(fork, scope.end(), '.'));
    };
    const auto rates = All([&](const Variable& v) {
      return &v != &array && SizeOf(v) == 1 && RoleOfVariable(v) == Role::kRate;
    });
    if (rates.empty()) return 0;
    const Variable* nearest = std::ranges::min(rates, {}, distance);
    const double value = ValueOf(*nearest);
    if (!std::isfinite(value) || value < 0) {
      notices_.push_back(Warning("{} is {}, which is no rate; give {} if needed", Label(*nearest),
                                 value, options_.flags.rate));
      return 0;
    }
    for (const Variable* rate : rates) {
      if (distance(rate) != distance(nearest) || ValueOf(*rate) == value) continue;
      notices_.push_back(Warning("{} and {} differ, so neither is used; give {}", Label(*nearest),
                                 Label(*rate), options_.flags.rate));
      return 0;
    }
    if (!array.path.starts_with(ScopeOf(*nearest))) {
      notices_.push_back(Info("the rate is taken from {}", Label(*nearest)));
    }
    return value;
  }

  static constexpr size_t kMaxJudged = 100;

  std::span<const Variable> variables_;
  const FilterFileOptions& options_;
  const std::string& name_;
  std::vector<Notice> notices_;
};

}  // namespace

double ElementCount(std::span<const int64_t> shape) {
  double count = 1;
  for (const int64_t length : shape) count *= static_cast<double>(length);
  return count;
}

absl::StatusOr<TapTable> ReadTable(const Variable& variable, const TapLimits& limits,
                                   const std::string& name) {
  std::vector<int64_t> shape = variable.shape;
  if (SizeOf(variable) == 0) return BadInput("{} is an empty array", name);
  if (shape.size() > 2) std::erase(shape, 1);
  if (shape.size() > 2) {
    return BadInput("{} has the shape {}; save the taps in one or two dimensions", name,
                    ShapeText(variable));
  }
  shape.resize(2, 1);
  // One row or column may be an index.
  const auto [shorter, longer] = std::minmax(shape[0], shape[1]);
  // The longer side is checked alone first, so that the product cannot overflow.
  RETURN_IF_ERROR(Prefixed(name + ": ", limits.Check(longer, 0)));
  RETURN_IF_ERROR(Prefixed(name + ": ", limits.Check(longer, (shorter - 1) * longer)));
  ASSIGN_OR_RETURN(TapTable table, Prefixed(name + " ", variable.read()));
  table.column_count = shape[variable.is_column_major ? 0 : 1];
  if (variable.is_column_major) table.Transpose();
  return table;
}

absl::StatusOr<FilterData> PickFilter(std::span<const Variable> variables,
                                      const FilterFileOptions& options, const std::string& name) {
  return Picker(variables, options, name).Pick();
}

}  // namespace faltung::filters
