// Writes audio to a file, in the container that its extension names, or to a pipe. Nothing is held
// back from a pipe, and a file appears only on Finish. One thread at a time.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"
#include "client/common/notice.h"
#include "client/common/output_file.h"

namespace faltung::audio {

// Where and how to write.
struct Destination {
  std::string path;
  Container container = Container::kRaw;
  SampleFormat format = SampleFormat::kF32;

  bool has_header() const { return container != Container::kRaw && container != Container::kSigmf; }
  bool is_lossy() const { return IsOgg(container) || container == Container::kMpeg; }
};

enum class Header { kWav, kNone };

// `unnamed` is the header for a path without an extension, such as "-". If no format is requested,
// the format is F32, or else the best that the container can hold. A terminal is refused.
absl::StatusOr<Destination> ChooseDestination(const std::string& path,
                                              std::optional<SampleFormat> requested,
                                              Header unnamed);

// How far a number of frames can be trusted. Only an exact number goes into the header of a WAV on
// a pipe, and to write more frames than that is an error. sox and ffmpeg warn if the header has
// none.
enum class Length { kEstimate, kExact };

class AudioWriter {
 public:
  // A WAV that may have more than about 2 GiB, going by `max_frames`, is set up to become RF64. The
  // metadata's layout is used only if it is for this many channels.
  static absl::StatusOr<std::unique_ptr<AudioWriter>> Create(const Destination& destination,
                                                             int channel_count,
                                                             double sample_rate_hz,
                                                             std::optional<int64_t> max_frames,
                                                             const Metadata& metadata = {},
                                                             Length length = Length::kEstimate);

  virtual ~AudioWriter() = default;

  // Takes whole frames in the destination's format and WAV's order, aligned for their type.
  virtual absl::Status Write(std::span<const std::byte> frames) = 0;
  // Replaces the metadata before Finish, since an input on a pipe may have tags after its samples.
  void UpdateMetadata(const Metadata& metadata) {
    metadata_ = metadata.ForOutput(audio_.channel_count);
  }
  virtual absl::Status Finish() = 0;

  // Gives the notices since the last call. Create has some about the channel layout, and Finish has
  // one that names the metadata that was dropped.
  std::vector<Notice> TakeNotices() { return std::exchange(notices_, {}); }

 protected:
  AudioWriter() = default;

  // Writes what precedes the samples. Create calls it once the members below are set.
  virtual absl::Status Begin(std::optional<int64_t> /*max_frames*/, Length /*length*/) {
    return absl::OkStatus();
  }
  // Commits the file, and adds the notice of what was dropped: `losses_`, and all the metadata for
  // which `holder` has no place.
  absl::Status Commit(Container holder);

  std::unique_ptr<OutputFile> file_;
  Container container_ = Container::kRaw;
  AudioFormat audio_;
  Metadata metadata_;
  Losses losses_;
  std::vector<Notice> notices_;
  int64_t data_bytes_ = 0;  // The size of the samples that Write has taken.
};

// The writers of files with a header, which Create chooses from.
std::unique_ptr<AudioWriter> NewWavWriter();        // For WAV, RF64 and Wave64.
std::unique_ptr<AudioWriter> NewSoundFileWriter();  // For all others. It cannot write to a pipe.

}  // namespace faltung::audio
