// Reads SOFA files (AES69), in a child process.
//
// It uses HDF5 rather than libmysofa, whose own parser misreads valid files without an error: it
// gives noise for data that is compressed without shuffling, and drops delays that are not doubles.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "client/common/input_file.h"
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
  // with one for each receiver.
  std::vector<double> rates_hz;
  std::vector<double> delays;

  Points sources;
  // Without these, the listener stands at the origin and looks along x.
  Points listeners;
  Points views;
};

// Takes the nearest measurement as it is, with its own level, and puts the set's delays into the
// taps. An error continues a sentence that starts with the file's name.
absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options);

// Takes any HDF5 file, and refuses one that is not a SOFA set.
absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options);

}  // namespace faltung::filters
