#include "client/filters/table/axes.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace faltung::filters {
namespace {

bool IsAudioRate(double rate, double tolerance) {
  constexpr std::array<double, 14> kRates = {8000,  11025, 16000, 22050,  24000,  32000,  44100,
                                             48000, 88200, 96000, 176400, 192000, 352800, 384000};
  return std::any_of(kRates.begin(), kRates.end(),
                     [&](double usual) { return std::abs(rate / usual - 1) <= tolerance; });
}

// The last decimal place that the numbers use, or 0 if they have very many.
double LastPlace(const Series& series) {
  for (int digits = 0; digits < 10; ++digits) {
    const double place = std::pow(10, -digits);
    if (series.Peak() >= place && series.HasOnlyMultiplesOf(place)) return place;
  }
  return 0;
}

bool IsLinearFrequencyAxis(const Series& axis, const Series& values) {
  const double step = axis.Step();
  const double last = axis.back();
  // In seconds, milliseconds, microseconds or nanoseconds.
  for (const double unit : {1.0, 1e3, 1e6, 1e9}) {
    if (IsAudioRate(unit / step, 1e-3)) return false;
  }
  const bool has_both_signs = values.Min() < 0 && values.Max() > 0;
  if (std::abs(step - 1) < 1e-9) {
    return axis[0] == 0 && IsAudioRate(2 * last, 0) && !has_both_signs;  // Otherwise an index.
  }
  const bool may_be_taps = has_both_signs && values.Peak() <= 1;
  const bool has_linear_phase = values.IsSymmetric() && values.Min() < values.Max();
  if (step > 1 && !has_linear_phase && last >= (may_be_taps || axis.size() < 8 ? 3000 : 100))
    return true;
  // An axis may stop one step short of its end.
  for (const double end : {last, last + step}) {
    const double turns = end / std::numbers::pi;
    if (std::abs(turns - 1) < 2e-5 || std::abs(turns - 2) < 4e-5) return true;
    if (!may_be_taps && IsAudioRate(2 * end, 1e-6)) return true;
    const bool is_usual_end =
        std::abs(end - 1) < 1e-5 || std::abs(end - 0.5) < 1e-5 || IsAudioRate(2000 * end, 1e-6);
    if (is_usual_end && LooksLikeDecibels(values)) return true;
  }
  return LooksLikeMagnitudes(values);
}

}  // namespace

bool CountsUpEvenly(const Series& axis) {
  const int64_t size = axis.size();
  if (size < 3 || !(axis.Step() > 0)) return false;
  const double miss = axis.Unevenness();
  // A long run is no accident, even if it is rough.
  if (miss <= std::max((size < 16 ? 0.05 : 0.5) * axis.Step(), 1e-5 * axis.Peak())) return true;
  if (!axis.Rises()) return false;
  // Times may be rounded so far that they repeat: to three digits, or to a few decimals.
  const double span = axis.back() - axis[0];
  if (size >= 16 && miss <= 0.011 * span) return true;
  const double place = LastPlace(axis);
  return place < (size < 8 ? 2e-4 : 2e-2) && miss <= 1.001 * place && span > 1.5 * place;
}

bool IsFrequencyAxis(const Series& axis, const Series& values) {
  const int64_t size = axis.size();
  if (size < 2 || axis.Min() < 0) return false;
  // Integer taps may decay, or be few, but no channel beside them is that much smaller.
  const bool dwarfs_values =
      axis.Max() >= 1000 && values.Peak() <= 200 && axis.Max() > 50 * values.Peak();
  if (!axis.Rises()) {
    return axis.Reversed().Rises() && dwarfs_values && axis[size - 2] > 0 &&
           !values.HasOnlyMultiplesOf(0.5);
  }
  if (size == 2) return dwarfs_values && values.Peak() > 1;
  if (CountsUpEvenly(axis)) return IsLinearFrequencyAxis(axis, values);
  // Integer taps may rise as well, but only from the start of a filter to its middle.
  int64_t repeats = 0;
  for (int64_t i = 1; i < size; ++i) repeats += axis[i] == axis[i - 1] ? 1 : 0;
  if (4 * repeats > size) return false;
  if (size < 6) {
    return dwarfs_values || (axis[0] >= 10 && axis.back() >= 1000 && values.Peak() <= 200);
  }
  return axis.back() >= 100 || (size >= 8 && axis.back() >= 3 && !axis.HasOnlyMultiplesOf(1));
}

bool LooksLikeMagnitudes(const Series& values) {
  int64_t passed = 0;
  for (int64_t i = 0; i < values.size(); ++i) passed += std::abs(values[i] - 1) < 0.01 ? 1 : 0;
  return !values.HasOnlyMultiplesOf(0.25) && values.Min() >= 0 && values.Min() < 0.05 &&
         values.Max() < 1.2 && passed >= std::max<int64_t>(4, values.size() / 25) &&
         !values.IsSymmetric();
}

bool LooksLikeDecibels(const Series& values) {
  const int64_t size = values.size();
  const double least = values.Min();
  const double most = values.Max();
  // Taps are this large only if they are integers.
  if (size < 3 || values.HasOnlyMultiplesOf(1)) return false;
  if (least >= 20) return size >= 8 && most <= 160 && most < 4 * least;
  if (least > -12 || least < -7000 || most > 30) return false;
  double above = 0;
  double below = 0;
  int64_t low_count = 0;
  int64_t run_count = 0;
  for (int64_t i = 0; i < size; ++i) {
    (values[i] > 0 ? above : below) += std::abs(values[i]);
    low_count += values[i] < -6 ? 1 : 0;
    run_count += values[i] < -6 && (i == 0 || values[i - 1] >= -6) ? 1 : 0;
  }
  // The low values are most of them, or they lie together as a stopband does.
  if (2 * low_count <= size && (4 * run_count > low_count || 10 * low_count < size)) return false;
  const bool is_inverted_lowpass = values.IsSymmetric() && values[size / 2] == least;
  return above < 0.05 * below && !is_inverted_lowpass;
}

}  // namespace faltung::filters
