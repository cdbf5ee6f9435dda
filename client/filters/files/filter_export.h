// Writes a filter to a file, bit for bit.

#ifndef FALTUNG_CLIENT_FILTERS_FILES_FILTER_EXPORT_H_
#define FALTUNG_CLIENT_FILTERS_FILES_FILTER_EXPORT_H_

#include <absl/status/status.h>

#include <string>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// The extension chooses: text for .txt, .csv, .tsv, .dat and "-", and otherwise doubles in any
// container that can hold them.
absl::Status ExportFilter(const FilterData& filter, const std::string& path);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_FILES_FILTER_EXPORT_H_
