// Makes a filter from the impulse responses that a SOFA set holds for many directions. It takes the
// nearest measurement as it is, with its own level, and puts the set's delays into the taps.

#ifndef FALTUNG_CLIENT_FILTERS_BINAURAL_MEASUREMENTS_H_
#define FALTUNG_CLIENT_FILTERS_BINAURAL_MEASUREMENTS_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <span>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// One point for all measurements or one for each: x, y and z, or else azimuth, elevation and
// radius.
struct Points {
  std::span<const float> values;
  bool is_spherical = false;
};

// SOFA's variables, as a file has them. Nothing about them has been checked.
struct Measurements {
  int64_t count = 0;
  int64_t receiver_count = 0;  // For a head, the left ear and then the right.
  int64_t tap_count = 0;
  std::span<const float> taps;

  // For all measurements or for each. There is a delay, in samples, for each receiver.
  std::span<const float> rates_hz;
  std::span<const float> delays;

  Points sources;
  // Without these, the listener stands at the origin and looks along x.
  Points listeners;
  Points views;
};

// An error continues a sentence that starts with the file's name.
absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_BINAURAL_MEASUREMENTS_H_
