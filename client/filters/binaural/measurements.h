// The measurements of a SOFA set, and how a filter is made from those that the options ask for.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// Rows of x, y and z, or else of azimuth, elevation and radius.
struct Points {
  std::vector<double> values;
  bool is_spherical = false;
};

// SOFA's variables, as a file has them. Nothing about them has been checked.
struct Measurements {
  int64_t count = 0;
  int64_t receiver_count = 0;  // For a head, the left ear and then the right.
  int64_t tap_count = 0;
  // Gives one emitter's responses: all taps of the first receiver, then those of the next, and so
  // on.
  std::function<absl::StatusOr<std::vector<double>>(int64_t measurement, int64_t emitter)> read;

  // The variables below have one row for all measurements, or a row for each.
  std::vector<double> rates_hz;
  std::vector<double> delays;  // In samples. A row has one for each receiver and emitter.
  Points sources;              // Empty for headphones, whose sound comes from no direction.

  // Without these, the listener and the source stand at the origin, look along x and have z above.
  Points listeners;
  Points listener_views;
  Points listener_ups;
  Points source_views;
  Points source_ups;

  // A source may be several speakers. A row of `emitters` has each one's place, as the source sees
  // it.
  int64_t emitter_count = 1;
  Points emitters;
};

// Takes the nearest measurement, or for a bank all of them, as it is, with its own level, and puts
// the set's delays into the taps. An error continues a sentence that starts with the file's name.
absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options);

}  // namespace faltung::filters
