// Reads audio from a file or a pipe, by its content and in constant memory. One thread at a time.
//
// Raw samples and plain WAV on a pipe are passed on as they arrive. Anything else on a pipe is read
// to its end first. Files that were joined end to end are read as one. Channels come in WAV's
// order.

#ifndef FALTUNG_CLIENT_AUDIO_READING_AUDIO_READER_H_
#define FALTUNG_CLIENT_AUDIO_READING_AUDIO_READER_H_

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "client/audio/metadata/metadata.h"
#include "client/audio/reading/capture.h"
#include "client/audio/samples/sample_format.h"
#include "client/common/input_file.h"

namespace faltung::audio {

// What libsndfile decodes to. kExact is float where that holds the file's samples exactly, and
// otherwise double. A file of doubles is always read as such, and plain WAV as it is.
enum class Precision { kFloat, kExact, kDouble };

class Decoder;
struct Part;

class AudioReader {
 public:
  // The file must outlive the reader. UNIMPLEMENTED means that it is in no format that we know.
  static absl::StatusOr<std::unique_ptr<AudioReader>> Open(InputFile& file, Precision precision);
  // Refuses a file in a known format, with `advice` after the reason. A pipe is not waited for
  // here, so its refusal comes from the first Read.
  static absl::StatusOr<std::unique_ptr<AudioReader>> OpenRaw(
      InputFile& file, const AudioFormat& audio, const std::string& advice = "Leave --format out");
  // The same. Without advice it takes the file for samples, whatever that starts with.
  static absl::StatusOr<std::unique_ptr<AudioReader>> OpenCapture(
      InputFile& file, Capture capture, std::optional<std::string> advice = std::nullopt);

  ~AudioReader();

  // Of the bytes that Read gives.
  const AudioFormat& audio() const { return audio_; }
  // As far as it is known beforehand.
  std::optional<int64_t> frame_count() const { return frame_count_; }
  // Whether there will be no more than that, and fewer only if the file proves to be faulty.
  bool is_frame_count_exact() const { return is_frame_count_exact_; }
  // The nearest format to that of the file's own samples: S16 for 8 bits, and none if it is lossy.
  std::optional<SampleFormat> stored_format() const { return stored_format_; }
  // That of the first file, if several were joined. On a pipe, tags that follow the samples are
  // added at the end.
  const Metadata& metadata() const { return metadata_; }

  // Gives from one to `max_frames` whole frames, valid until the next call, or none at the end.
  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames);

  // After the end: whether it came before the one that the header promised, or within a frame.
  bool is_truncated() const { return is_truncated_; }
  // After the end: what else was wrong with the file, in sentences that name it. The caller puts
  // "warning: " before each.
  std::vector<std::string> warnings() const { return warnings_; }

 private:
  AudioReader(InputFile& file, Precision precision);

  static absl::StatusOr<std::unique_ptr<AudioReader>> Headerless(InputFile& file,
                                                                 std::optional<std::string> advice);

  void AdoptFirstPart();
  absl::Status RefuseHeader();
  absl::Status OpenNextPart();
  void Warn(std::string warning);
  std::span<const std::byte> Conform(std::span<const std::byte> frames);

  InputFile& file_;
  Precision precision_;
  std::optional<std::string> raw_advice_;  // Until raw input has been checked for a header.

  AudioFormat audio_;
  std::optional<int64_t> frame_count_;
  bool is_frame_count_exact_ = false;
  std::optional<SampleFormat> stored_format_;
  Metadata metadata_;
  bool is_truncated_ = false;
  std::vector<std::string> warnings_;

  std::unique_ptr<Part> part_;
  std::unique_ptr<Decoder> decoder_;  // Null after the end.
  bool is_first_part_ = true;
  int64_t frames_read_ = 0;
  std::vector<std::byte> reordered_;
  std::vector<double> doubles_;
  std::vector<float> floats_;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_AUDIO_READER_H_
