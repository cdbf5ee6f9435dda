// The decoders behind AudioReader. Each reads one part of the input. A part is the whole input,
// unless several files were joined end to end. After a part's last frame, the input stands at the
// start of the next part.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/file_range.h"
#include "client/audio/raw/raw_signal.h"
#include "client/common/input_file.h"
#include "client/common/notice.h"

namespace faltung::audio {

// What libsndfile and ffmpeg decode to. kExact is float where that holds the file's samples
// exactly, and otherwise double. A file of doubles is always read as doubles, and FLAC and plain
// WAV in their own formats.
enum class Precision { kFloat, kExact, kDouble };

SampleFormat FloatFormatFor(Precision precision, std::optional<SampleFormat> stored);

struct ReadOptions {
  Precision precision = Precision::kFloat;
  // If set, this gets a notice before a pipe is read to its end. Unlike the reader's other notices,
  // that one is of no use after the wait.
  std::function<void(const Notice&)> before_waiting;
};

// What is known about a part. Its decoder adds what it finds while it reads.
struct Part {
  FileFormat format;
  AudioFormat audio;  // The format of the decoded frames.
  std::optional<SampleFormat> stored_format;
  std::optional<int64_t> frame_count;
  bool is_frame_count_exact = false;
  bool has_successor = false;  // Whether more data is known to follow, before the part is read.
  Metadata metadata;
  bool is_truncated = false;
  bool is_damaged = false;
  std::vector<Notice> notices;
};

// The part and the file must outlive a decoder.
class Decoder {
 public:
  virtual ~Decoder() = default;

  // Works as AudioReader::Read does, but is not called again after the part's end.
  virtual absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) = 0;
};

using DecoderOr = absl::StatusOr<std::unique_ptr<Decoder>>;

// Picks the decoder for `part.format`, and opens the part at which the file stands.
DecoderOr OpenPart(InputFile& file, const ReadOptions& options, Part& part);

std::unique_ptr<Decoder> OpenRawSamples(InputFile& file, RawSignal signal, Part& part);

// For a WAV or Wave64 whose samples are plain numbers. The file stands at the first sample.
DecoderOr OpenPlainWav(InputFile& file, const SampleHeader& header, const RawSignal& signal,
                       Part& part);

// Passes over the encoded samples and the trailer of a file that can seek, and gives the samples'
// size. The file stands at the first sample.
absl::StatusOr<int64_t> SkipSamples(InputFile& file, const SampleHeader& header, Part& part);

// Reads chunks, tags and padding into the part's metadata, and notes whether anything else follows.
absl::Status ReadTrailer(InputFile& file, const ChunkSyntax& syntax, Part& part);

// Cuts the range to the file without chunks at its start. `part` gets its metadata and faults.
void SurveyStream(FileRange& range, Part& part);

// For these two, the range must hold exactly one file. What libsndfile cannot open goes to ffmpeg.
DecoderOr OpenWithLibsndfile(const FileRange& range, Precision precision, Part& part);
DecoderOr OpenFlac(FileRange range, Part& part);

// Reads from the start of the range on. The calling thread must outlive the decoder.
DecoderOr OpenWithFfmpeg(const FileRange& range, Precision precision, Part& part);

// Decodes with libmpg123, and sets `used_bytes` to where the part ends in the range.
DecoderOr OpenMpeg(FileRange range, Part& part, int64_t& used_bytes);

}  // namespace faltung::audio
