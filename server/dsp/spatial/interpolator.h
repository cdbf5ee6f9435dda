// Gives a bank's response for any direction. One thread at a time.
//
// It mixes the minimum-phase parts of the three measurements around the direction, and separately
// their delays, and then delays each ear. What the ears have in common is left out, but for a few
// frames that a delay by a fraction needs.
//
// The delay between the ears is nearly proportional to y, the leftward part of a unit direction.
// So that proportional part is computed directly, and only the rest of the delay is interpolated.
// Interpolating the whole delay across a wide gap, as above a single ring, would bend it sharply at
// the measurements, and a moving tone's pitch would jump there.

#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/spatial/bank.h"
#include "server/dsp/spatial/splitter.h"
#include "server/dsp/spatial/triangulation.h"

namespace faltung::dsp {

class Interpolator {
 public:
  Interpolator(const Bank& bank, const ResponseFormat& format);
  // The most memory that one takes if it is asked for so many directions.
  static int64_t BytesFor(const Bank& bank, const ResponseFormat& format, int64_t direction_count);

  // `out` has two channels of the format's tap_count. The direction may have any length but 0.
  template <typename T>
  void Write(const Vector3& direction, const Planar<T>& out);

 private:
  // The response at one of the triangulation's points. It is made when it is first needed.
  const SplitResponse& At(int point);
  SplitResponse FillGap(const Vector3& spare_point);
  // A measured response, without the part of its delay that is proportional to y.
  SplitResponse Measured(int64_t direction);
  std::span<const Vector3> measured_points() const;

  ResponseFormat format_;
  Triangulation triangulation_;
  Splitter splitter_;
  std::vector<std::optional<SplitResponse>> responses_;
  double delay_per_y_;  // In frames.
};

}  // namespace faltung::dsp
