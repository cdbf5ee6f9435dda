#include "client/filters/table/iir.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

namespace faltung::filters {
namespace {

// A comb filter is long, but nearly all zeros. No other design works at such an order.
constexpr int64_t kMaxCombLength = 4097;
constexpr int64_t kMaxDenseLength = 41;

using Polynomial = std::vector<double>;

Polynomial Divided(const Series& series, double divisor) {
  Polynomial values(series.size());
  for (int64_t i = 0; i < series.size(); ++i) values[i] = series[i] / divisor;
  return values;
}

double SumOfMagnitudes(const Polynomial& values) {
  double sum = 0;
  for (const double value : values) sum += std::abs(value);
  return sum;
}

// The Schur-Cohn test, for a[0] = 1.
bool IsStable(Polynomial a) {
  for (; a.size() > 1; a.pop_back()) {
    const double k = a.back();
    if (std::abs(k) >= 1) return false;
    if (k == 0) continue;
    const Polynomial reversed(a.rbegin(), a.rend());
    for (size_t i = 0; i < a.size(); ++i) a[i] = (a[i] - k * reversed[i]) / (1 - k * k);
  }
  return true;
}

std::complex<double> ValueAt(const Polynomial& values, std::complex<double> z) {
  std::complex<double> sum = 0;
  for (size_t i = values.size(); i-- > 0;) sum = sum * z + values[i];
  return sum;
}

// Whether the gain is 1 at 0 Hz or at half the rate, and not just because b is close to a.
bool HasUnitGainAtAnEnd(Polynomial b, const Polynomial& a) {
  b.resize(std::max(a.size(), b.size()));
  for (size_t i = 0; i < a.size(); ++i) b[i] -= a[i];
  const auto is_unit = [&](double z) {
    return std::abs(ValueAt(b, z)) < 3e-4 * std::min(SumOfMagnitudes(b), std::abs(ValueAt(a, z)));
  };
  return is_unit(1) || is_unit(-1);
}

bool HasUnitPeakGain(const Polynomial& b, const Polynomial& a, double tolerance) {
  constexpr int kFrequencies = 2048;
  double peak = 0;
  for (int i = 0; i <= kFrequencies; ++i) {
    const std::complex<double> z = std::polar(1.0, std::numbers::pi * i / kFrequencies);
    peak = std::max(peak, std::abs(ValueAt(b, z) / ValueAt(a, z)));
  }
  return std::abs(peak - 1) < tolerance;
}

// Whether all zeros of `b` lie at one end of the band, as those of a Butterworth filter do.
bool IsBinomial(const Polynomial& b) {
  double expected = std::abs(b.front());
  for (size_t i = 1; i < b.size(); ++i) {
    expected *= static_cast<double>(b.size() - i) / static_cast<double>(i);
    if (std::abs(std::abs(b[i]) - expected) > 1e-4 * expected) return false;
  }
  return b.size() > 2;
}

// Poles that crowd near one frequency make large coefficients: the largest value of A on the unit
// circle is then at least 2 to the power of half the order.
bool HasCrowdedPoles(const Polynomial& a) {
  if (a.size() == 2) return a[1] < -0.9 && a[1] > -1;
  return Series(a).Peak() > 1 && std::abs(a.back()) < 1 &&
         SumOfMagnitudes(a) > 0.8 * std::pow(2, static_cast<double>(a.size() - 1) / 2);
}

// Whether a person may have made these numbers up.
bool IsRound(const Series& a) { return a.HasOnlyMultiplesOf(0.01) || a.HasOnlyMultiplesOf(0x1p-8); }

// Whether a design method would give this pair. a[0] must be 1, and neither may end in a zero.
bool IsDesignedPair(const Polynomial& b, const Polynomial& a) {
  const Series numerator(b);
  const Series denominator(a);
  const auto terms = std::count_if(a.begin(), a.end(), [](double value) { return value != 0; });
  if (terms > kMaxDenseLength || denominator.IsMirrored()) return false;
  const bool is_stable = IsStable(a);
  const bool is_crowded = HasCrowdedPoles(a);
  // The classical designs put their zeros on the unit circle, and their passband at 0 dB. At a high
  // order, rounding can make them unstable.
  if (b.size() == a.size() && numerator.IsMirrored()) {
    if (is_crowded || (denominator.Peak() > 2 && HasUnitPeakGain(b, a, 0.03))) return true;
    const bool has_feedback = is_stable && SumOfMagnitudes(a) > 1.1;
    const bool was_computed = !IsRound(denominator) || a[1] < 0;
    if (has_feedback && was_computed && HasUnitPeakGain(b, a, 1e-3)) return true;
    if (has_feedback && IsBinomial(b) && !IsRound(numerator) && !IsRound(denominator)) return true;
  }
  if (!is_stable) return false;
  if (is_crowded && a[1] < -1 && a.size() <= 5) return true;  // Resonators and weighting curves.
  // Equalizers, smoothers and all-pass filters. Two channels with the same values in another order
  // have the same sum too, so that counts only for the first and second order.
  if (b.size() == a.size() && std::is_permutation(b.begin(), b.end(), a.begin())) {
    return a.size() <= 3 && !IsRound(denominator) && std::equal(b.begin(), b.end(), a.rbegin());
  }
  return (!IsRound(denominator) || a[1] < 0) && (terms <= 5 || is_crowded) &&
         HasUnitGainAtAnEnd(b, a);
}

// Whether one channel is the other at another level, or later.
bool IsCopy(const Polynomial& b, const Polynomial& a) {
  const auto start = std::find_if(b.begin(), b.end(), [](double value) { return value != 0; });
  return b.end() - start > 1 && b.end() - start <= std::ssize(a) &&
         std::equal(start, b.end(), a.begin(), [&](double left, double right) {
           return std::abs(left / *start - right) < 1e-7;
         });
}

// Whether the section has its zeros on the unit circle, or a gain of 1 at one end of the band.
bool IsUsualSection(const Polynomial& b, const Polynomial& a) {
  const Series numerator = Series(b).Trimmed();
  if (numerator.size() < 2 || IsCopy(b, a)) return false;
  return numerator.IsMirrored() || HasUnitGainAtAnEnd(b, a);
}

}  // namespace

bool MayBeDenominator(const Series& a) {
  const Series trimmed = a.Trimmed();
  return a[0] == 1 && trimmed.size() > 1 && trimmed.size() <= kMaxCombLength &&
         IsStable(Divided(trimmed, 1));
}

bool IsTransferFunction(const Series& b, const Series& a) {
  if (std::max(a.size(), b.size()) > kMaxCombLength || a[0] <= 0) return false;
  const Polynomial numerator = Divided(b.Trimmed(), a[0]);
  const Polynomial denominator = Divided(a.Trimmed(), a[0]);
  if (denominator.size() < 2 || IsCopy(numerator, denominator)) return false;
  // The numerator of a narrow filter is so small that it may have been rounded away.
  if (b.Peak() == 0) return a[0] == 1 && a[1] < -1 && !IsRound(a) && HasCrowdedPoles(denominator);
  if (a[0] == 1) return IsDesignedPair(numerator, denominator);
  // The textbook formulas for a biquad leave a0 as it comes.
  return a.size() == 3 && !IsRound(a) && (denominator[1] < -1 || (b.size() == 3 && b[1] == a[1])) &&
         IsStable(denominator) && HasUnitGainAtAnEnd(numerator, denominator);
}

bool AreSecondOrderSections(std::span<const Series> sections, Orientation orientation) {
  constexpr size_t kMaxUsualCount = 16;
  bool has_unit_column = true;
  bool has_feedback = false;
  bool has_resonance = false;
  bool are_symmetric = true;
  bool are_round = true;
  size_t usual_count = 0;
  for (const Series& section : sections) {
    const int64_t size = section.size();
    const double a0 = size == 6 ? section[3] : 1;
    if (a0 <= 0) return false;
    const Polynomial b = Divided(section.Part(0, 3), a0);
    Polynomial a = {1, section[size - 2] / a0, section[size - 1] / a0};
    // Some libraries, which leave a0 out, store the other two with their signs changed.
    if (size == 5 && a[2] < 0) a = {1, -a[1], -a[2]};
    if (!IsStable(a) || SumOfMagnitudes(b) == 0) return false;
    has_unit_column &= size == 6 && a0 == 1;
    has_feedback |= SumOfMagnitudes(a) > 1;
    has_resonance |= std::abs(a[1]) > 1;
    // Taps of linear phase have the form of an all-pass section.
    const bool is_symmetric = section.IsMirrored();
    are_symmetric &= is_symmetric;
    usual_count += !is_symmetric && IsUsualSection(b, a) ? 1 : 0;
    are_round &= IsRound(Series(a));
    // Without a column of ones, stable poles count only if their feedback is strong.
    if (!has_unit_column && SumOfMagnitudes(a) < 1.1) return false;
  }
  if (!has_feedback) return false;
  if (const size_t count = sections.size(); count > 1) {
    if (!has_unit_column) return usual_count == count && !are_round;
    return has_resonance || 2 * usual_count > count ||
           (orientation == Orientation::kRows && count <= kMaxUsualCount && !are_symmetric);
  }
  // Five or six numbers may well be taps.
  const Series& only = sections.front();
  const std::array<double, 3> a = {only.size() == 6 ? only[3] : 1, only[only.size() - 2],
                                   only.back()};
  return !are_symmetric && (has_unit_column || a[1] < -a[0]) &&
         IsTransferFunction(only.Part(0, 3), {a.data(), 3});
}

}  // namespace faltung::filters
