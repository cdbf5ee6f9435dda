// Which inputs a command line names, and which output each of them gets.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <string>
#include <vector>

#include "client/cli/apply_options.h"

namespace faltung::cli {

struct Track {
  std::string input;
  std::string output;
  int64_t input_bytes = 0;  // Its weight in the progress bar.
};

// Tracks that are filtered as one signal. Without --album, each track is an album by itself.
using Album = std::vector<Track>;

struct TrackList {
  std::vector<Album> albums;
  int64_t skipped_count = 0;  // The tracks that --skip-existing has left out of `albums`.
  // The folders that could not be read or hold no audio, each with its error.
  std::vector<std::pair<std::string, absl::Status>> bad_folders;
};

// For --out-dir. It writes nothing, and refuses two inputs with one output, and an output that is
// an input or a filter file.
absl::StatusOr<TrackList> ListTracks(const ApplyOptions& options);

// Equal for two paths that lead to one file, or that would if the file existed.
std::string IdentityOf(const std::string& path);

// Whether `a` comes before `b` if case is ignored and numbers count by their value: 2 before 10.
bool IsNaturallyBefore(const std::string& a, const std::string& b);

}  // namespace faltung::cli
