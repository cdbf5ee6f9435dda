#include "server/dsp/spatial/triangulation.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <random>

namespace faltung::dsp {
namespace {

constexpr double kSpareRadius = 0.85;
// Regular sets have many squares, which can be cut along either diagonal. Moving each point a
// little along its radius settles that, and also which of two equal points is on the hull.
constexpr double kJitter = 1e-8;
constexpr double kRounding = 1e-11;
// On the edge of a triangle the search could go in circles, so it looks a little to one side.
constexpr Vector3 kNudge = {1.0e-7, 1.7e-7, 2.9e-7};
// Rounding could still keep it from ending. Every step's triangle is a valid answer.
constexpr int kMaxRounds = 100;

// A triangle of points, as a basis for other vectors.
class Face {
 public:
  Face(const std::vector<Vector3>& points, const std::array<int, 3>& corners) {
    const auto corner = [&](int i) { return points[corners[i % 3]]; };
    const double volume = Dot(corner(0), Cross(corner(1), corner(2)));
    for (int i = 0; i < 3; ++i) inverse_[i] = Cross(corner(i + 1), corner(i + 2)) * (1 / volume);
    normal_ = inverse_[0] + inverse_[1] + inverse_[2];
  }

  // How much of each corner it takes to make `v`.
  std::array<double, 3> Shares(const Vector3& v) const {
    const Vector3 shares = inverse_ * v;
    return {shares.x, shares.y, shares.z};
  }
  // The sum of those shares, which is 1 on the triangle's plane and more beyond it.
  double Height(const Vector3& v) const { return Dot(normal_, v); }

 private:
  Matrix3 inverse_;
  Vector3 normal_;
};

// The corner that `point` must replace for the triangle to stay around `direction`.
int CornerToReplace(const Face& face, const Vector3& direction, const Vector3& point) {
  const std::array<double, 3> has = face.Shares(direction);
  const std::array<double, 3> takes = face.Shares(point);
  std::array<double, 3> ratios{};
  for (int i = 0; i < 3; ++i) {
    ratios[i] = takes[i] > 1e-6 ? has[i] / takes[i] : std::numeric_limits<double>::infinity();
  }
  return static_cast<int>(std::ranges::min_element(ratios) - ratios.begin());
}

}  // namespace

Triangulation::Triangulation(std::span<const double> angles) {
  for (const double end : {kSpareRadius, -kSpareRadius}) {
    points_.insert(points_.end(), {{end, 0, 0}, {0, end, 0}, {0, 0, end}});
  }
  std::minstd_rand random;  // The standard fixes its sequence, so all servers get the same hull.
  for (size_t i = 0; i < angles.size(); i += 2) {
    const double radius = 1 + kJitter * static_cast<double>(random()) / std::minstd_rand::modulus;
    points_.push_back(Vector3::Towards(angles[i], angles[i + 1]) * radius);
  }
}

// This is the simplex method, which needs no list of faces. It starts with three spare points
// around the direction, and moves that triangle outwards until no point lies beyond it.
Blend Triangulation::Around(const Vector3& direction) const {
  const Vector3 aim = direction + kNudge * std::sqrt(Dot(direction, direction));
  std::array corners = {aim.x < 0 ? 3 : 0, aim.y < 0 ? 4 : 1, aim.z < 0 ? 5 : 2};
  Face face(points_, corners);
  const auto height = [&](int point) { return face.Height(points_[point]); };
  const auto is_within = [&](int point) { return height(point) <= 1 + kRounding; };

  std::vector<int> beyond;
  for (int round = 0; round < kMaxRounds; ++round) {
    for (int point = 0; point < std::ssize(points_); ++point) {
      if (!is_within(point)) beyond.push_back(point);
    }
    if (beyond.empty()) break;
    while (!beyond.empty()) {
      const int farthest = std::ranges::max(beyond, {}, height);
      corners[CornerToReplace(face, aim, points_[farthest])] = farthest;
      face = Face(points_, corners);
      std::erase_if(beyond, [&](int point) { return point == farthest || is_within(point); });
    }
  }
  return {corners, face.Shares(direction * (1 / face.Height(direction)))};
}

}  // namespace faltung::dsp
