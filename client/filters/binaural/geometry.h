// Where a SOFA set's sources are, as its listener sees them, and which is nearest to a direction.

#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace faltung::filters {

// In metres: x is ahead, y is left and z is up. Angles are in degrees.
struct Point {
  static Point Toward(double azimuth, double elevation, double radius = 1);

  Point operator+(const Point& other) const { return {x + other.x, y + other.y, z + other.z}; }
  Point operator*(double factor) const { return {factor * x, factor * y, factor * z}; }

  double radius() const { return std::hypot(x, y, z); }
  double azimuth() const;
  double elevation() const;
  double Dot(const Point& other) const { return x * other.x + y * other.y + z * other.z; }
  // NaN if either point is the origin.
  double DegreesFrom(const Point& other) const;

  double x = 0;
  double y = 0;
  double z = 0;
};

// The axes of a head or a speaker.
struct Axes {
  // An `up` that is zero or nearly parallel to `view` says nothing, and then the head is not tilted
  // sideways.
  Axes(const Point& view, const Point& up);

  // Convert a vector from and to the room's coordinates.
  Point FromRoom(const Point& point) const {
    return {point.Dot(ahead), point.Dot(left), point.Dot(above)};
  }
  Point ToRoom(const Point& point) const {
    return ahead * point.x + left * point.y + above * point.z;
  }

  Point ahead;
  Point left;
  Point above;
};

// One emitter in one measurement.
struct Source {
  Point place;               // As the listener sees it.
  bool has_distance = true;  // Some sets state directions with a radius of 0.
  double handicap = 0;       // Degrees by which it counts as farther from any wanted direction.
};

// The index of the source whose direction is nearest, or -1 if none has a direction. Of a set that
// was measured at several distances, only the largest counts, or the one nearest to `distance`.
int64_t FindNearest(std::span<const Source> sources, const Point& wanted,
                    std::optional<double> distance);

// The indices of the sources that have a direction, at one distance as FindNearest chooses it.
std::vector<int64_t> FindAll(std::span<const Source> sources, std::optional<double> distance);

}  // namespace faltung::filters
