// Finds the three measured directions around any other direction. Immutable, so any thread may
// call it.
//
// The triangles are the faces of the directions' convex hull. A set may leave out the bottom of the
// sphere, or be a single ring. So the six axes are added as spare points, a little inside the
// sphere. A spare point becomes a corner of the hull only where the set has a gap of about 60
// degrees or more.

#pragma once

#include <span>
#include <vector>

#include "server/dsp/spatial/geometry.h"

namespace faltung::dsp {

class Triangulation {
 public:
  static constexpr int kSparePoints = 6;

  // Takes pairs of azimuth and elevation, in degrees. Of a repeated direction, only one is used.
  explicit Triangulation(std::span<const double> angles);

  // The spare points, and then the measured directions. A Blend's corners are indices into these.
  const std::vector<Vector3>& points() const { return points_; }

  // The direction may have any length but 0.
  Blend Around(const Vector3& direction) const;

 private:
  std::vector<Vector3> points_;
};

}  // namespace faltung::dsp
