// One output file: converts the server's frames to the file's samples, and reports their level. One
// thread at a time.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "client/audio/samples/quantizer.h"
#include "client/audio/writing/audio_writer.h"
#include "client/cli/apply_options.h"

namespace faltung::cli {

// What is known about an output before its frames arrive.
struct OutputPlan {
  audio::Destination destination;
  audio::AudioFormat received;  // The format of the frames that the server sends.
  audio::Metadata metadata;
  std::optional<int64_t> frame_count;  // Unset if the input does not tell.
  // Whether that count is exact or an estimate. Unset if a switch may lengthen the tail.
  std::optional<audio::Length> length;
};

class TrackOutput {
 public:
  TrackOutput(const ApplyOptions& options, OutputPlan plan);

  const OutputPlan& plan() const { return plan_; }
  // An input on a pipe may have tags after its samples.
  void UpdateMetadata(audio::Metadata metadata) { plan_.metadata = std::move(metadata); }
  void set_gain(double gain) { quantizer_.set_gain(gain); }

  // Creates the file, which has no name yet, unless that has been done. The next two call this too.
  absl::Status Open();
  // Takes whole frames in the received format.
  absl::Status Write(std::span<const std::byte> bytes);
  absl::Status Finish();

 private:
  std::optional<Notice> JudgeLevel() const;

  const ApplyOptions& options_;
  OutputPlan plan_;
  audio::Quantizer quantizer_;
  std::unique_ptr<audio::AudioWriter> writer_;
  int64_t frames_written_ = 0;
};

// Prints a notice that does not name its file. With many files, `path` comes before it.
void NotifyAbout(const std::string& path, const Notice& notice, const ApplyOptions& options);

}  // namespace faltung::cli
