// Makes a filter from the impulse responses that a SOFA set holds for many directions. It takes the
// nearest measurement as it is, with its own level, and puts the set's delays into the taps.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// One point for all measurements or one for each: x, y and z, or else azimuth, elevation and
// radius.
struct Points {
  std::vector<double> values;
  bool is_spherical = false;
};

// SOFA's variables, as a file has them. Nothing about them has been checked.
struct Measurements {
  int64_t count = 0;
  int64_t receiver_count = 0;  // For a head, the left ear and then the right.
  int64_t tap_count = 0;
  // Gives one measurement: all taps of the first receiver, then those of the next, and so on.
  std::function<absl::StatusOr<std::vector<double>>(int64_t index)> read;

  // Each is given once for all measurements, or for each measurement. The delays are in samples,
  // with
  // one for each receiver.
  std::vector<double> rates_hz;
  std::vector<double> delays;

  Points sources;
  // Without these, the listener stands at the origin and looks along x.
  Points listeners;
  Points views;
};

// An error continues a sentence that starts with the file's name.
absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options);

}  // namespace faltung::filters
