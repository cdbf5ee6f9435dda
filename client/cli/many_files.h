// Runs the albums of --out-dir, several at a time, with one progress bar and a summary.

#pragma once

#include <absl/status/status.h>

#include "client/cli/job.h"
#include "client/cli/tracks.h"

namespace faltung::cli {

// Goes on past a track that fails, and then fails at the end.
absl::Status RunManyFiles(Job& job, const TrackList& list);

}  // namespace faltung::cli
