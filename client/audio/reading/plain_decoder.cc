#include <algorithm>
#include <utility>

#include "client/audio/reading/data_chunk.h"
#include "client/audio/reading/decoder.h"
#include "client/audio/reading/trailer.h"
#include "client/lib/status.h"

namespace faltung::audio {
namespace {

class PlainDecoder final : public Decoder {
 public:
  PlainDecoder(InputFile& file, const std::optional<SampleHeader>& header, bool is_unsigned_8,
               Part& part)
      : file_(file),
        syntax_(header ? header->syntax : ChunkSyntax()),
        is_unsigned_8_(is_unsigned_8),
        frame_bytes_(is_unsigned_8 ? part.audio.channel_count : part.audio.frame_bytes()),
        part_(part),
        data_(file, header, frame_bytes_, part) {
    const std::optional<int64_t> left = file.bytes_left();
    std::optional<int64_t> bytes = header ? header->data_bytes : left;
    if (header && left) bytes = Survey(*header);
    if (bytes) part.frame_count = *bytes / frame_bytes_;
    part.is_frame_count_exact = bytes && left;
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    buffer_.resize(max_frames * frame_bytes_);
    ASSIGN_OR_RETURN(const int64_t size, data_.Read(buffer_));
    if (size == 0) RETURN_IF_ERROR(ReadTrailer(file_, syntax_, part_.metadata));
    const std::span<const std::byte> frames = std::span(buffer_).first(size);
    return is_unsigned_8_ ? Widen(frames) : frames;
  }

 private:
  // Gives the true size of the samples in a file, and reads the trailer ahead of them, since output
  // to a pipe needs both first. A fault will show again when the samples are read.
  std::optional<int64_t> Survey(const SampleHeader& header) {
    const int64_t start = file_.position();
    Part faults;
    const absl::StatusOr<int64_t> bytes = DataChunk(file_, header, frame_bytes_, faults).SkipAll();
    ReadTrailer(file_, syntax_, part_.metadata).IgnoreError();
    part_.has_successor = file_.bytes_left() > 0;
    file_.SeekTo(start);
    return bytes.ok() ? std::optional(*bytes) : std::nullopt;
  }

  std::span<const std::byte> Widen(std::span<const std::byte> samples) {
    widened_.resize(samples.size());
    std::transform(samples.begin(), samples.end(), widened_.begin(), [](std::byte sample) {
      return static_cast<int16_t>((std::to_integer<int>(sample) - 128) * 256);
    });
    return std::as_bytes(std::span(widened_));
  }

  InputFile& file_;
  ChunkSyntax syntax_;
  bool is_unsigned_8_;
  int64_t frame_bytes_;
  Part& part_;
  DataChunk data_;
  std::vector<std::byte> buffer_;
  std::vector<int16_t> widened_;
};

}  // namespace

std::unique_ptr<Decoder> OpenPlain(InputFile& file, const std::optional<SampleHeader>& header,
                                   bool is_unsigned_8, Part& part) {
  part.stored_format = part.audio.format;
  return std::make_unique<PlainDecoder>(file, header, is_unsigned_8, part);
}

}  // namespace faltung::audio
