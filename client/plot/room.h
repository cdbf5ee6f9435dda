// A room's decay times and clarity by octave band, as ISO 3382 defines them.

#pragma once

#include <optional>
#include <vector>

#include "client/filters/filter_data.h"

namespace faltung::plot {

// A figure is unset if the response is too short or too noisy for it, or if the filter's rate is
// unstated or too low for the band.
struct RoomFigures {
  int channel = 0;
  int band_hz = 0;
  std::optional<double> edt_s;
  std::optional<double> t20_s;
  std::optional<double> t30_s;
  std::optional<double> c50_db;
  std::optional<double> c80_db;
};

// Gives an entry for each channel and each octave from 125 Hz to 8 kHz.
std::vector<RoomFigures> MeasureRoom(const filters::FilterData& filter);

}  // namespace faltung::plot
