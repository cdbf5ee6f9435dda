#include "server/dsp/spatial/interpolator.h"

#include <algorithm>
#include <cmath>
#include <span>

namespace faltung::dsp {
namespace {

// If only the far ear were delayed, a moving tone's pitch would jump as it crosses the median
// plane. So the two ears share a delay of up to about this length, and hand it over smoothly.
constexpr double kHandOverSeconds = 0.0002;

// Adds `taps` to `out`, delayed by Lagrange's interpolation between 2 * `reach` taps. That is exact
// at low frequencies whatever the fraction, and adds `reach` - 1 frames to the delay.
template <typename T>
void AddDelayed(std::span<const float> taps, double delay, int reach, T* out) {
  const double whole = std::floor(delay);
  for (int i = 0; i < 2 * reach; ++i) {
    double weight = 1;
    for (int j = 0; j < 2 * reach; ++j) {
      if (j != i) weight *= (delay - whole + reach - 1 - j) / (i - j);
    }
    const int64_t shift = static_cast<int64_t>(whole) + i;
    for (int64_t k = shift; k < std::ssize(taps); ++k) {
      out[k] += static_cast<T>(weight) * taps[k - shift];
    }
  }
}

}  // namespace

Interpolator::Interpolator(const Bank& bank, const ResponseFormat& format)
    : format_(format),
      triangulation_(bank.angles),
      splitter_(bank, format),
      responses_(triangulation_.points().size()) {
  const auto points = measured_points();
  const auto [right, left] = std::ranges::minmax_element(points, {}, &Vector3::y);
  const auto delay = [&](auto point) { return splitter_.Split(point - points.begin()).left_delay; };
  // A set that hardly reaches to the sides says little about the slope.
  delay_per_y_ = (delay(left) - delay(right)) / std::max(left->y - right->y, 1.0);
}

int64_t Interpolator::BytesFor(const Bank& bank, const ResponseFormat& format,
                               int64_t direction_count) {
  constexpr int64_t kBytesPerPoint = 128;
  const int64_t points = Triangulation::kSparePoints + bank.direction_count();
  return Splitter::BytesFor(bank, format) + points * kBytesPerPoint +
         std::min(points, 3 * direction_count) * Buffer<float>::BytesFor(kEars * format.tap_count);
}

template <typename T>
void Interpolator::Write(const Vector3& direction, const Planar<T>& out) {
  const int64_t count = format_.tap_count;
  const Blend blend = triangulation_.Around(direction);
  SplitResponse mixed(count);
  for (int i = 0; i < 3; ++i) mixed.Add(At(blend.corners[i]), blend.weights[i]);
  mixed.left_delay += delay_per_y_ * direction.y / std::sqrt(Dot(direction, direction));

  // In a very short response, the delays shrink to leave room for the taps. The clamp also takes a
  // NaN, from a bank whose taps overflow.
  const auto length = static_cast<double>(count);
  const double difference = std::fmax(-length / 2, std::fmin(mixed.left_delay, length / 2));
  const double hand_over = std::min(kHandOverSeconds * format_.sample_rate_hz, length / 8);
  const double sum = std::hypot(difference, hand_over);
  const auto reach = static_cast<int>(std::clamp<int64_t>(count / 8, 1, 5));
  for (int ear = 0; ear < kEars; ++ear) {
    std::fill_n(out[ear], count, T{0});
    AddDelayed(std::span(mixed.taps).subspan(ear * count, count),
               (ear == 0 ? sum + difference : sum - difference) / 2, reach, out[ear]);
    // The last sixteenth fades out, so that taps leave the response gradually as the delay grows.
    const int64_t fade = count / 16;
    for (int64_t k = 1; k <= fade; ++k) {
      out[ear][count - k] *= static_cast<T>(k) / static_cast<T>(fade + 1);
    }
  }
}

const SplitResponse& Interpolator::At(int point) {
  if (!responses_[point]) {
    responses_[point] = point < Triangulation::kSparePoints
                            ? FillGap(triangulation_.points()[point])
                            : Measured(point - Triangulation::kSparePoints);
  }
  return *responses_[point];
}

// A spare point gets the mean of the measurements at the edge of its gap.
SplitResponse Interpolator::FillGap(const Vector3& spare_point) {
  // The edge reaches this far beyond the nearest measurement, in the cosine of the angle.
  constexpr double kEdgeWidth = 0.05;
  const auto measured = measured_points();
  const auto closeness = [&](const Vector3& point) { return Dot(point, spare_point); };
  const double edge = closeness(std::ranges::max(measured, {}, closeness)) - kEdgeWidth;
  const auto weight = [&](const Vector3& point) { return std::max(0.0, closeness(point) - edge); };

  double total = 0;
  for (const Vector3& point : measured) total += weight(point);
  SplitResponse mean(format_.tap_count);
  for (int64_t i = 0; i < std::ssize(measured); ++i) {
    if (weight(measured[i]) > 0) mean.Add(Measured(i), weight(measured[i]) / total);
  }
  return mean;
}

SplitResponse Interpolator::Measured(int64_t direction) {
  SplitResponse response = splitter_.Split(direction);
  response.left_delay -= delay_per_y_ * measured_points()[direction].y;
  return response;
}

std::span<const Vector3> Interpolator::measured_points() const {
  return std::span(triangulation_.points()).subspan(Triangulation::kSparePoints);
}

template void Interpolator::Write(const Vector3&, const Planar<float>&);
template void Interpolator::Write(const Vector3&, const Planar<double>&);

}  // namespace faltung::dsp
