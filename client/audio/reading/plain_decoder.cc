// The decoders for samples that lie in the file as plain numbers. They pass on a pipe's frames as
// those arrive.

#include <algorithm>
#include <utility>

#include "client/audio/reading/data_chunk.h"
#include "client/audio/reading/decoder.h"
#include "client/lib/status.h"

namespace faltung::audio {
namespace {

class RawDecoder final : public Decoder {
 public:
  RawDecoder(InputFile& file, RawSignal signal, Part& part)
      : file_(file), signal_(std::move(signal)), part_(part) {}

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const int64_t frame_bytes = signal_.frame_bytes();
    const int64_t wanted = max_frames * frame_bytes;
    for (; next_stretch_ < signal_.stretches.size(); ++next_stretch_) {
      auto& [gap, left] = signal_.stretches[next_stretch_];
      file_.Skip(std::exchange(gap, 0));
      stored_.resize(std::min(wanted, left.value_or(wanted)));
      ASSIGN_OR_RETURN(const int64_t size, file_.ReadAtLeast(frame_bytes, stored_));
      if (const int64_t whole = size - size % frame_bytes; whole > 0) {
        file_.Unread(std::span(stored_).subspan(whole, size - whole));
        if (left) *left -= whole;
        return signal_.type.Decode(std::span(stored_).first(whole), decoded_);
      }
      part_.is_truncated |= size > 0 || left > 0;
    }
    // What follows is a trailer or the rest of an archive, and no further part.
    file_.Skip(SIZE_MAX);
    return std::span<const std::byte>();
  }

 private:
  InputFile& file_;
  RawSignal signal_;  // Its stretches shrink as they are read.
  Part& part_;
  size_t next_stretch_ = 0;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

class PlainWavDecoder final : public Decoder {
 public:
  PlainWavDecoder(InputFile& file, const SampleHeader& header, RawSignal signal, Part& part)
      : signal_(std::move(signal)), data_(file, header, signal_.frame_bytes(), part) {}

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    stored_.resize(max_frames * signal_.frame_bytes());
    ASSIGN_OR_RETURN(const int64_t size, data_.Read(stored_));
    return signal_.type.Decode(std::span(stored_).first(size), decoded_);
  }

 private:
  RawSignal signal_;
  DataChunk data_;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

}  // namespace

std::unique_ptr<Decoder> OpenRawSignal(InputFile& file, RawSignal signal, Part& part) {
  part.audio = signal.decoded();
  part.stored_format = part.audio.format;
  part.metadata = std::move(signal.metadata);
  part.metadata.is_iq = signal.type.is_iq;
  if (std::optional<int64_t> left = file.bytes_left()) {
    part.frame_count = 0;
    part.is_frame_count_exact = true;
    for (const Stretch& stretch : signal.stretches) {
      *left -= std::min(*left, stretch.gap_bytes);
      const int64_t size = std::min(*left, stretch.data_bytes.value_or(*left));
      *left -= size;
      *part.frame_count += size / signal.frame_bytes();
    }
  }
  return std::make_unique<RawDecoder>(file, std::move(signal), part);
}

DecoderOr OpenPlainWav(InputFile& file, const SampleHeader& header, RawSignal signal, Part& part) {
  part.audio = signal.decoded();
  part.stored_format = part.audio.format;
  std::optional<int64_t> data_bytes = header.data_bytes;
  if (file.bytes_left()) {
    // Output to a pipe needs the true length and the trailer's metadata before the first sample.
    // The faults that this survey finds will show again when the samples are read.
    const int64_t start = file.position();
    Part survey = {.metadata = std::move(part.metadata)};
    ASSIGN_OR_RETURN(data_bytes, DataChunk(file, header, signal.frame_bytes(), survey).SkipAll());
    part.metadata = std::move(survey.metadata);
    part.has_successor = survey.has_successor;
    part.is_frame_count_exact = true;
    file.SeekTo(start);
  }
  if (data_bytes) part.frame_count = *data_bytes / signal.frame_bytes();
  return std::make_unique<PlainWavDecoder>(file, header, std::move(signal), part);
}

}  // namespace faltung::audio
