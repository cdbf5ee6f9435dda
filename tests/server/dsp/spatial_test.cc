// The grid and the triangulation. tests/e2e/test_bank_responses.py judges the responses.

#include <gtest/gtest.h>

#include <cmath>

#include "server/dsp/spatial/grid.h"
#include "server/dsp/spatial/triangulation.h"
#include "tests/support/reference.h"

namespace faltung::dsp {
namespace {

Vector3 Unit(const Vector3& v) { return v * (1 / std::sqrt(Dot(v, v))); }

// A third of the coordinates are 0, which puts directions on the octahedron's edges and corners.
Vector3 AnyDirection(testing::Random& random) {
  const auto part = [&] { return random.OneIn(3) ? 0 : random.Noise(1)[0] + 1e-9; };
  const Vector3 v = {part(), part(), part()};
  return v == Vector3() ? Vector3{0, 0, -1} : v;
}

template <typename PointAt>
void ExpectBlendGives(const Blend& blend, const Vector3& direction, PointAt point_at) {
  Vector3 sum;
  for (int i = 0; i < 3; ++i) {
    ASSERT_GT(blend.weights[i], -1e-4);
    sum = sum + point_at(blend.corners[i]) * blend.weights[i];
  }
  EXPECT_NEAR(blend.weights[0] + blend.weights[1] + blend.weights[2], 1, 1e-9);
  const Vector3 miss = Unit(sum) - Unit(direction);
  ASSERT_LT(Dot(miss, miss), 1e-16);
}

TEST(Grid, TheNodesAroundADirectionAreNearItAndAddUpToIt) {
  testing::Random random(1);
  for (int i = 0; i < 20'000 && !HasFailure(); ++i) {
    const Vector3 direction = i < kGridNodes ? DirectionOfNode(i) : AnyDirection(random);
    ExpectBlendGives(NodesAround(direction), direction, [&](int node) {
      EXPECT_TRUE(node >= 0 && node < kGridNodes);
      EXPECT_GT(Dot(Unit(DirectionOfNode(node)), Unit(direction)), std::cos(0.06));
      return DirectionOfNode(node);
    });
  }
}

TEST(Triangulation, FindsAFaceOfTheHullAroundEveryDirectionOfAnySet) {
  testing::Random random(2);
  std::vector<std::vector<double>> sets = {{30, 10}, {0, 0, 180, 0}, {}, {}, {}, {}};
  for (int step = 0; step < 360; step += 5) {
    sets[2].insert(sets[2].end(), {1.0 * step, 0});  // A ring.
    sets[3].insert(sets[3].end(),
                   {step < 180 ? 40.0 : 220.0, step % 180 - 90.0});  // An upright one.
    // A regular set, with a missing cap and a repeated pole.
    for (int rise = -30; rise <= 90; rise += 15)
      sets[4].insert(sets[4].end(), {1.0 * step, 1.0 * rise});
    sets[5].insert(sets[5].end(), {180 * random.Noise(1)[0], 90 * random.Noise(1)[0]});
  }
  for (const std::vector<double>& angles : sets) {
    const Triangulation set(angles);
    const std::vector<Vector3>& points = set.points();
    for (int i = 0; i < 2000 && !HasFailure(); ++i) {
      const Vector3 direction = i < std::ssize(points) ? points[i] : AnyDirection(random);
      const Blend blend = set.Around(direction);
      ExpectBlendGives(blend, direction, [&](int point) { return points[point]; });
      const Vector3& a = points[blend.corners[0]];
      const Vector3 normal = Cross(points[blend.corners[1]] - a, points[blend.corners[2]] - a);
      for (const Vector3& point : points) ASSERT_LT(Dot(normal, point) / Dot(normal, a), 1 + 1e-9);
    }
  }
}

}  // namespace
}  // namespace faltung::dsp
