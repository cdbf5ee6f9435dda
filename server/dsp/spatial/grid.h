// A fixed grid of directions, in which the triangle around any direction is found in closed form.
//
// A direction is projected onto the octahedron |x| + |y| + |z| = 1. Seen from above, the upper half
// is a diamond, and the four faces of the lower half fold outwards to make a square of it. The
// nodes are a regular lattice on that square, about 2 degrees apart. A direction on the square's
// border has several nodes, because the octahedron is cut open there.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "server/dsp/spatial/geometry.h"

namespace faltung::dsp {

// The steps from the square's centre to its border.
inline constexpr int kGridSteps = 48;
inline constexpr int kGridWidth = 2 * kGridSteps + 1;
inline constexpr int kGridNodes = kGridWidth * kGridWidth;

// The result is not of unit length.
inline Vector3 DirectionOfNode(int node) {
  const int u = node / kGridWidth - kGridSteps;
  const int v = node % kGridWidth - kGridSteps;
  const double z = kGridSteps - std::abs(u) - std::abs(v);
  if (z >= 0) return {1.0 * u, 1.0 * v, z};
  return {std::copysign(kGridSteps - std::abs(v), u), std::copysign(kGridSteps - std::abs(u), v),
          z};
}

// The direction is finite and may have any length. The zero vector means ahead.
inline Blend NodesAround(Vector3 direction) {
  if (direction == Vector3()) direction.x = 1;
  const auto [x, y, z] = direction;
  const double length = std::abs(x) + std::abs(y) + std::abs(z);
  // The place within one quadrant of the square, as a cell (i, j) and an offset (a, b) into it.
  const double along_x = std::abs(x) / length * kGridSteps;
  const double along_y = std::abs(y) / length * kGridSteps;
  const double u = z < 0 ? kGridSteps - along_y : along_x;
  const double v = z < 0 ? kGridSteps - along_x : along_y;
  const int i = std::min(static_cast<int>(u), kGridSteps - 1);
  const int j = std::min(static_cast<int>(v), kGridSteps - 1);
  const double a = u - i;
  const double b = v - j;

  const int u_step = x < 0 ? -kGridWidth : kGridWidth;
  const int v_step = y < 0 ? -1 : 1;
  const int cell = kGridNodes / 2 + i * u_step + j * v_step;
  // A diagonal cuts the cell in two, parallel to the octahedron's equator.
  const bool is_outer = a + b > 1;
  return {{is_outer ? cell + u_step + v_step : cell, cell + u_step, cell + v_step},
          {std::abs(1 - a - b), std::min(a, 1 - b), std::min(b, 1 - a)}};
}

}  // namespace faltung::dsp
