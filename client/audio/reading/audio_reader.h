// Reads audio from a file or a pipe, by its content and in constant memory. One thread at a time.
//
// Raw samples and plain WAV on a pipe are passed on as they arrive. Anything else on a pipe is read
// to its end first. Files that were joined end to end are read as one. Channels come in WAV's
// order.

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

#include "client/audio/raw/raw_signal.h"
#include "client/audio/reading/decoder.h"
#include "client/common/input_file.h"
#include "client/common/notice.h"

namespace faltung::audio {

// The mark of the error for a file in no known format, which may be samples without a header.
inline constexpr const char* kUnknownFormat = "faltung/unknown-format";

class AudioReader {
 public:
  // The file must outlive the reader.
  static absl::StatusOr<std::unique_ptr<AudioReader>> Open(InputFile& file, ReadOptions options);
  // With `advice`, a file in a known format is refused, and the error ends with that advice. For a
  // pipe the refusal comes from the first Read. Without advice, any bytes count as samples.
  static absl::StatusOr<std::unique_ptr<AudioReader>> OpenRaw(InputFile& file, RawSignal signal,
                                                              std::optional<std::string> advice);

  // The format of the frames that Read gives.
  const AudioFormat& audio() const { return whole_.audio; }
  // Makes that format F32 or F64. Call it before the first Read.
  void ConvertTo(SampleFormat format) { whole_.audio.format = format; }
  // The length, if the file tells it before the samples are read.
  std::optional<int64_t> frame_count() const { return whole_.frame_count; }
  // Whether Read will give no more than frame_count() frames, and fewer only from a faulty file.
  bool is_frame_count_exact() const { return whole_.is_frame_count_exact; }
  // The nearest format to that of the file's own samples: S16 for 8 bits, and none if it is lossy.
  std::optional<SampleFormat> stored_format() const { return whole_.stored_format; }
  // Of joined files, only the first gives metadata. On a pipe, tags that follow the samples appear
  // here once those samples have been read.
  const Metadata& metadata() const { return whole_.metadata; }

  // Gives from one to `max_frames` whole frames, valid until the next call, or none at the end.
  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames);

  // After the last Read: whether the samples ended before their stated length, or within a frame.
  bool is_truncated() const { return whole_.is_truncated; }
  // After the last Read: the file's other faults, in sentences that name the file.
  const std::vector<Notice>& notices() const { return whole_.notices; }

 private:
  AudioReader(InputFile& file, ReadOptions options) : file_(file), options_(std::move(options)) {}

  void AdoptFirstPart();
  absl::Status RefuseHeader();
  void FinishPart();
  absl::Status OpenNextPart();
  // Brings the part's frames into WAV's order of channels, and into the format of audio().
  std::span<const std::byte> Conform(std::span<const std::byte> frames);

  InputFile& file_;
  ReadOptions options_;
  std::optional<std::string> raw_advice_;  // Set until raw input has been checked for a header.
  Part whole_;                             // What the caller sees of all parts together.
  Part part_;                              // The part that is being read.
  std::unique_ptr<Decoder> decoder_;       // Null after the last part.
  bool is_first_part_ = true;
  int64_t frames_read_ = 0;
  std::vector<std::byte> reordered_;
  std::vector<double> doubles_;
  std::vector<float> floats_;
};

}  // namespace faltung::audio
