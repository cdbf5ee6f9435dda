// Makes the filter that an equalizer's settings describe. It has one channel, unless the settings
// treat channels differently.

#ifndef FALTUNG_CLIENT_FILTERS_EQUALIZER_EQUALIZER_H_
#define FALTUNG_CLIENT_FILTERS_EQUALIZER_EQUALIZER_H_

#include <absl/status/statusor.h>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"

namespace faltung::filters {

// For text that has passed IsEqualizerText.
absl::StatusOr<FilterData> ReadEqualizer(LineReader& lines, const FilterFileOptions& options);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_EQUALIZER_EQUALIZER_H_
