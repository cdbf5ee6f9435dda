// Writes audio to a file, in the container that its extension names, or to a pipe. Nothing is held
// back from a pipe, and a file appears only on Finish. One thread at a time.

#ifndef FALTUNG_CLIENT_AUDIO_WRITING_AUDIO_WRITER_H_
#define FALTUNG_CLIENT_AUDIO_WRITING_AUDIO_WRITER_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "client/audio/metadata/metadata.h"
#include "client/audio/samples/sample_format.h"

namespace faltung::audio {

// Where and how to write.
struct Destination {
  std::string path;
  int container = 0;  // libsndfile's major format, and for a lossy one its codec.
  SampleFormat format = SampleFormat::kF32;

  bool has_header() const;
  bool is_lossy() const;
};

enum class Header { kWav, kNone };

// `unnamed` is for a path without an extension, such as "-". If no format is requested, it is F32
// if the container can hold that, and otherwise the best that it can. A terminal is refused.
absl::StatusOr<Destination> ChooseDestination(const std::string& path,
                                              std::optional<SampleFormat> requested,
                                              Header unnamed);

// What a number of frames says. Only an exact one goes into the header of a WAV on a pipe, and sox
// and ffmpeg warn of a header without one. To write more frames than that is then an error.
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
  // Says in a notice what of the metadata the container cannot hold.
  virtual absl::Status Finish() = 0;

 protected:
  AudioWriter(const AudioFormat& audio, const Metadata& metadata) : audio_(audio) {
    UpdateMetadata(metadata);
  }

  const AudioFormat& audio() const { return audio_; }
  const Metadata& metadata() const { return metadata_; }

 private:
  AudioFormat audio_;
  Metadata metadata_;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_WRITING_AUDIO_WRITER_H_
