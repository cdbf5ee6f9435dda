// Keeps an OUT that the user may not have meant to replace. In
//
//   faltung convolve room.wav *.wav
//
// the last track is OUT, and all but the last two are taken for filter files. A script may mean
// just that, so the command is not refused.

#pragma once

#include <absl/status/status.h>

#include <string>

#include "client/cli/apply_options.h"

namespace faltung::cli {

// Whether there are several filter files, and the files from the second on, IN and OUT could be all
// the matches of one pattern.
bool MayBeOnePattern(const ApplyOptions& options);

// Call this just before an output is replaced. If it may be a pattern's match or is a filter file,
// this gives the old file a second name, such as OUT.~1~, and warns.
absl::Status KeepBackupIfInDoubt(const std::string& path, const ApplyOptions& options);

}  // namespace faltung::cli
