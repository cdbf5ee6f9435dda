// Reads a zip archive with a .cfg or an audio file for each rate and count of channels, as Roon
// takes it, or with one set-up of another format. A set-up can name only files of the archive.

#pragma once

#include <absl/status/statusor.h>

#include <string>

#include "client/common/archive.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// `name` is the archive's.
absl::StatusOr<FilterData> ReadSetUpZip(Archive& archive, const std::string& name,
                                        const FilterFileOptions& options);

}  // namespace faltung::filters
