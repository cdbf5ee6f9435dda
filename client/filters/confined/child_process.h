// Runs a reader in a child process, for a library that cannot be trusted with a damaged file. The
// child has caps on memory and processor time, its output goes nowhere, and if it crashes the
// caller gets an error.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>

#include "client/common/input_file.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

// Calls `read` in the child, with a descriptor of `file` that can seek. The child has no threads
// but the calling one, and ends without freeing anything.
absl::StatusOr<FilterData> ReadConfined(
    InputFile& file, const std::function<absl::StatusOr<FilterData>(int descriptor)>& read);

// For the child: caps its memory at what it has now plus `bytes`. A later call may raise the cap.
void AllowMemory(int64_t bytes);
// For the child: from now on, opening a file fails with EMFILE.
void ForbidOpening();

}  // namespace faltung::filters
