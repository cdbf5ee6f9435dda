#include "client/filters/binaural/geometry.h"

#include <algorithm>
#include <array>
#include <map>
#include <numbers>
#include <utility>

namespace faltung::filters {
namespace {

constexpr double kDegree = std::numbers::pi / 180;

// Measured distances scatter, so these shares of a distance still count as that distance.
constexpr double kAskedShare = 0.95;
constexpr double kOuterShare = 0.85;

// The set's distance that is nearest to `distance`, or else its largest.
double ChooseRadius(std::span<const Source> sources, std::optional<double> distance) {
  double chosen = 0;
  for (const Source& source : sources) {
    const double radius = source.place.radius();
    const bool is_better =
        distance ? chosen == 0 || std::abs(radius - *distance) < std::abs(chosen - *distance)
                 : radius > chosen;
    if (source.has_distance && std::isfinite(radius) && is_better) chosen = radius;
  }
  return chosen;
}

// The nearest direction among the sources from `least` to `most` metres away, and those without a
// distance. Of several in one direction, the farthest wins.
int64_t NearestWithin(std::span<const Source> sources, const Point& wanted, double least,
                      double most) {
  constexpr double kSameDegrees = 0.01;
  int64_t best = -1;
  double best_degrees = HUGE_VAL;
  double best_radius = 0;
  for (int64_t i = 0; i < std::ssize(sources); ++i) {
    const double radius = sources[i].has_distance ? sources[i].place.radius() : 0;
    if (sources[i].has_distance && (radius < least || radius > most)) continue;
    const double degrees = sources[i].place.DegreesFrom(wanted) + sources[i].handicap;
    if (degrees < best_degrees + (radius > 1.01 * best_radius ? kSameDegrees : -kSameDegrees)) {
      best = i;
      best_degrees = degrees;
      best_radius = radius;
    }
  }
  return best;
}

}  // namespace

Point Point::Toward(double azimuth, double elevation, double radius) {
  const double flat = radius * std::cos(elevation * kDegree);
  return {flat * std::cos(azimuth * kDegree), flat * std::sin(azimuth * kDegree),
          radius * std::sin(elevation * kDegree)};
}

double Point::azimuth() const { return std::atan2(y, x) / kDegree; }

double Point::elevation() const { return std::atan2(z, std::hypot(x, y)) / kDegree; }

double Point::DegreesFrom(const Point& other) const {
  return std::acos(std::clamp(Dot(other) / (radius() * other.radius()), -1.0, 1.0)) / kDegree;
}

Axes::Axes(const Point& view, const Point& up) {
  const double turn = view.azimuth();
  ahead = Point::Toward(turn, view.elevation());
  const Point level_left = Point::Toward(turn + 90, 0);
  const Point level_above = Point::Toward(turn, view.elevation() + 90);
  const double sideways = up.Dot(level_left);
  const double upright = up.Dot(level_above);
  const double roll =
      std::hypot(sideways, upright) > 0.5 * up.radius() ? std::atan2(sideways, upright) : 0;
  above = level_above * std::cos(roll) + level_left * std::sin(roll);
  left = level_left * std::cos(roll) + level_above * -std::sin(roll);
}

int64_t FindNearest(std::span<const Source> sources, const Point& wanted,
                    std::optional<double> distance) {
  constexpr double kNearDegrees = 10;
  const double chosen = ChooseRadius(sources, distance);
  if (distance) return NearestWithin(sources, wanted, kAskedShare * chosen, chosen / kAskedShare);
  const int64_t outer = NearestWithin(sources, wanted, kOuterShare * chosen, HUGE_VAL);
  const int64_t nearest = NearestWithin(sources, wanted, 0, HUGE_VAL);
  if (outer < 0 || outer == nearest) return nearest;
  // In a room, each speaker may stand at a distance of its own. A set of several distances shows in
  // that the nearer sources lie in the directions of the outer ones.
  const Point& place = sources[outer].place;
  const bool is_repeated = std::ranges::any_of(sources, [&](const Source& source) {
    return source.has_distance && source.place.radius() < kOuterShare * chosen &&
           source.handicap == sources[outer].handicap &&
           source.place.DegreesFrom(place) <= kNearDegrees;
  });
  return is_repeated ? outer : nearest;
}

std::vector<int64_t> FindAll(std::span<const Source> sources, std::optional<double> distance) {
  const double chosen = ChooseRadius(sources, distance);
  const auto radius = [&](const Source& source) {
    return source.has_distance ? source.place.radius() : chosen;
  };
  const auto has_direction = [](const Source& source) {
    return std::isnormal(source.place.radius());
  };
  double least = distance ? kAskedShare * chosen : kOuterShare * chosen;
  const double most = distance ? chosen / kAskedShare : HUGE_VAL;
  // If the nearest source of all is also the best for its own direction, the set has one layer.
  const Source inner = std::ranges::min(sources, {}, [&](const Source& source) {
    return has_direction(source) ? radius(source) : HUGE_VAL;
  });
  const int64_t best = FindNearest(sources, inner.place, std::nullopt);
  if (!distance && best >= 0 && radius(sources[best]) < least) least = 0;

  // Where a direction comes several times, only its best sources stay.
  const auto key = [](const Source& source) {
    const Point unit = source.place * (1e4 / source.place.radius());
    return std::array{std::lround(unit.x), std::lround(unit.y), std::lround(unit.z)};
  };
  const auto flaws = [&](const Source& source) {
    return std::pair(source.handicap,
                     std::round(50 * std::abs(radius(source) - chosen) / std::max(chosen, 1e-9)));
  };
  std::map<std::array<long, 3>, std::pair<double, double>> fewest_flaws;
  std::vector<int64_t> found;
  for (int64_t i = 0; i < std::ssize(sources); ++i) {
    const Source& source = sources[i];
    if (!has_direction(source) || radius(source) < least || radius(source) > most) continue;
    auto& fewest = fewest_flaws.try_emplace(key(source), flaws(source)).first->second;
    fewest = std::min(fewest, flaws(source));
    found.push_back(i);
  }
  std::erase_if(found,
                [&](int64_t i) { return flaws(sources[i]) > fewest_flaws[key(sources[i])]; });
  return found;
}

}  // namespace faltung::filters
