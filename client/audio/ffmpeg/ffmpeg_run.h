// One run of ffmpeg or ffprobe on one file.
//
// The program gets the open file as its standard input, so the file's name is never among its
// arguments. It is also told the demuxer, because a demuxer of its own choice might be one for
// playlists, which would open other files and URLs.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/audio/io/file_range.h"
#include "client/common/subprocess.h"

namespace faltung::audio {

// The mark of the error that ffmpeg is not installed.
inline constexpr const char* kNeedsFfmpeg = "faltung/needs-ffmpeg";

class FfmpegRun {
 public:
  // Runs "COMMAND -i FILE OUTPUT", where both texts are words with spaces between them. The file
  // reaches from the start of `range` to the end, and `format` must have a demuxer.
  static absl::StatusOr<FfmpegRun> Start(const FileRange& range, const FileFormat& format,
                                         const std::string& command, const std::string& output);

  InputFile& output() { return process_->output(); }

  // Waits for the program's end, and fails unless its exit status is 0.
  absl::Status Wait();
  // After Wait: fails if the program has reported damage, after which ffmpeg often still exits with
  // 0. Reports from the decoders named in `ignored` do not count.
  absl::Status CheckLog(const std::vector<std::string>& ignored = {});

  // Gives all of the output, of up to kMaxLookahead bytes, and then waits.
  absl::StatusOr<std::string> ReadAll();

 private:
  std::string name_;
  FileFormat format_;
  std::unique_ptr<InputFile> log_;
  std::unique_ptr<Subprocess> process_;
};

}  // namespace faltung::audio
