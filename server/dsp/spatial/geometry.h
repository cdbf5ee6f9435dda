// Places and directions around a head: x is ahead, y is left and z is up, as in SOFA.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace faltung::dsp {

struct Vector3 {
  // The unit vector for these angles in degrees.
  static Vector3 Towards(double azimuth, double elevation) {
    constexpr double kRadians = std::numbers::pi / 180;
    const double turn = std::fmod(azimuth, 360) * kRadians;
    const double rise = elevation * kRadians;
    return {std::cos(turn) * std::cos(rise), std::sin(turn) * std::cos(rise), std::sin(rise)};
  }

  Vector3 operator-(const Vector3& b) const { return {x - b.x, y - b.y, z - b.z}; }
  Vector3 operator+(const Vector3& b) const { return {x + b.x, y + b.y, z + b.z}; }
  Vector3 operator*(double factor) const { return {x * factor, y * factor, z * factor}; }
  bool operator==(const Vector3&) const = default;

  double x = 0;
  double y = 0;
  double z = 0;
};

inline double Dot(const Vector3& a, const Vector3& b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

inline Vector3 Cross(const Vector3& a, const Vector3& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// A matrix, by its rows.
struct Matrix3 : std::array<Vector3, 3> {
  Vector3 operator*(const Vector3& v) const {
    return {Dot((*this)[0], v), Dot((*this)[1], v), Dot((*this)[2], v)};
  }
};

// For a head that the quaternion (w, x, y, z) has turned: the matrix from the scene's coordinates
// to the head's. The quaternion may have any length but 0.
inline Matrix3 IntoHead(std::array<double, 4> quaternion) {
  // The squares of very large or very small parts would leave the range of a double.
  double largest = 0;
  for (const double part : quaternion) largest = std::max(largest, std::abs(part));
  for (double& part : quaternion) part /= largest;
  const auto [w, x, y, z] = quaternion;
  const double s = 2 / (w * w + x * x + y * y + z * z);
  return {{Vector3{1 - s * (y * y + z * z), s * (x * y + w * z), s * (x * z - w * y)},
           Vector3{s * (x * y - w * z), 1 - s * (x * x + z * z), s * (y * z + w * x)},
           Vector3{s * (x * z + w * y), s * (y * z - w * x), 1 - s * (x * x + y * y)}}};
}

// A direction as a mixture of the three corners of a triangle around it. The weights add up to 1.
struct Blend {
  std::array<int, 3> corners;
  std::array<double, 3> weights;
};

}  // namespace faltung::dsp
