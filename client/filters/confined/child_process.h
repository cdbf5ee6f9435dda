// Runs a reader in a child process, for a library that cannot be trusted with a damaged file. The
// child has caps on memory and processor time, its output goes nowhere, and if it crashes the
// caller gets an error.

#ifndef FALTUNG_CLIENT_FILTERS_CONFINED_CHILD_PROCESS_H_
#define FALTUNG_CLIENT_FILTERS_CONFINED_CHILD_PROCESS_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <string>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// `read` has only the calling thread. `name` is the file's, for the error if it dies.
absl::StatusOr<FilterData> ReadConfined(const std::string& name,
                                        const std::function<absl::StatusOr<FilterData>()>& read);

// These are for the child.

// Lets it take so much more memory than it has now, and no more.
void AllowMemory(int64_t bytes);
// From now on, opening a file fails with EMFILE.
void ForbidOpening();

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_CONFINED_CHILD_PROCESS_H_
