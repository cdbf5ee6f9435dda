// Reads audio from a file or a pipe, by its content and in constant memory. One thread at a time.
//
// Raw samples and plain WAV on a pipe are passed on as they arrive. Anything else on a pipe is read
// to its end first.

#ifndef FALTUNG_CLIENT_AUDIO_AUDIO_READER_H_
#define FALTUNG_CLIENT_AUDIO_AUDIO_READER_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/audio/metadata.h"
#include "client/audio/sample_format.h"
#include "client/common/input_file.h"

namespace faltung::audio {

// What libsndfile decodes to. A file of doubles is read as such either way.
enum class Precision { kFloat, kDouble };

class AudioReader {
 public:
  // The file must outlive the reader. UNIMPLEMENTED means that it is not audio that we know.
  static absl::StatusOr<std::unique_ptr<AudioReader>> Open(InputFile& file, Precision precision);
  // Refuses a file in a known format, with `advice` after the reason. A pipe is not waited for
  // here, so its refusal comes from the first Read.
  static absl::StatusOr<std::unique_ptr<AudioReader>> OpenRaw(
      InputFile& file, const AudioFormat& audio, const std::string& advice = "Leave --format out");

  virtual ~AudioReader() = default;

  // Of the bytes that Read gives.
  const AudioFormat& audio() const { return audio_; }
  // As far as it is known beforehand.
  std::optional<int64_t> frame_count() const { return frame_count_; }
  // Whether that is exact, unless the file proves to be truncated or damaged.
  bool is_frame_count_exact() const { return false; }
  // The nearest format to that of the file's own samples: S16 for 8 bits, and none if it is lossy.
  std::optional<SampleFormat> stored_format() const { return audio_.format; }
  // On a pipe, tags that follow the samples are added at the end.
  const Metadata& metadata() const { return metadata_; }

  // Gives from one to `max_frames` whole frames, valid until the next call, or none at the end.
  virtual absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) = 0;

  // After the end: whether it came before the one that the header promised, or within a frame.
  bool is_truncated() const { return is_truncated_; }
  // After the end: what else was wrong with the file, in sentences that name it. The caller puts
  // "warning: " before each.
  std::vector<std::string> warnings() const { return {}; }

 protected:
  AudioReader(const AudioFormat& audio, std::optional<int64_t> frame_count)
      : audio_(audio), frame_count_(frame_count) {}

  void NoteTruncation() { is_truncated_ = true; }

 private:
  AudioFormat audio_;
  std::optional<int64_t> frame_count_;
  Metadata metadata_;
  bool is_truncated_ = false;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_AUDIO_READER_H_
