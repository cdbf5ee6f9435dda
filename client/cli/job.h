// Streams tracks through the server: one stream for each signal, in constant memory. An album is
// one signal, unless its rate or its channels change.

#pragma once

#include <absl/status/status.h>

#include <shared_mutex>

#include "client/cli/album_output.h"
#include "client/cli/apply_options.h"
#include "client/cli/job_filters.h"
#include "client/cli/tracks.h"
#include "faltung/client.h"

namespace faltung::cli {

// What all albums of one command share.
struct Job {
  const Client& client;
  const ApplyOptions& options;
  JobFilters filters;
  // Streams hold this shared. One that the server has refused for lack of room takes it
  // exclusively, and tries again alone.
  std::shared_mutex turns;
};

// Several threads may each run an album. A track's failure goes to the listener, and the others go
// on. An error that this returns would hit every other track too, as a lost server does.
absl::Status RunAlbum(Job& job, const Album& album, const TrackListener& listener);

}  // namespace faltung::cli
