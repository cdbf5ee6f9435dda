// Reads a filter from a file of any kind, which it tells by the content, and makes one of several.
// Where a file could be read in two ways, it fails and names the flag that settles it.

#pragma once

#include <absl/status/statusor.h>

#include <span>
#include <string>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// The taps are finite, and there is at least one. Each notice names the file.
absl::StatusOr<FilterData> ReadFilterFile(const std::string& path,
                                          const FilterFileOptions& options);

// Makes one filter of the channels of all `parts`, in order, and pads the shorter ones with zeros.
// `names` are the parts' files, for errors.
absl::StatusOr<FilterData> JoinChannels(std::span<const FilterData> parts,
                                        std::span<const std::string> names);

// Makes one filter that sounds like `first` and then `second`. It is for the options' rate and
// signal, or else for the first rate that the two state.
absl::StatusOr<FilterData> InSeries(const FilterData& first, const FilterData& second,
                                    const FilterFileOptions& options);

}  // namespace faltung::filters
