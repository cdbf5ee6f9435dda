// The decoders for samples that lie in the file as plain numbers. They pass on a pipe's frames as
// those arrive.

#include <algorithm>
#include <chrono>
#include <utility>
#include <vector>

#include "client/audio/io/lookahead.h"
#include "client/audio/reading/decoder.h"
#include "client/audio/reading/trailer.h"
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

// Reads the samples that follow a header, and then the trailer.
//
// The size in the header is not trusted. It may be a placeholder, or too small because the recorder
// crashed or the size wrapped at 4 GiB. Then the samples reach to the next chunk, tag or file.
class ChunkDecoder final : public Decoder {
 public:
  ChunkDecoder(InputFile& file, const SampleHeader& header, const RawSignal& signal, Part& part)
      : file_(file),
        header_(header),
        type_(signal.type),
        frame_bytes_(signal.frame_bytes()),
        part_(part) {}

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    stored_.resize(max_frames * frame_bytes_);
    ASSIGN_OR_RETURN(const int64_t size, ReadFrames(stored_));
    if (size == 0) RETURN_IF_ERROR(ReadTrailer(file_, header_.syntax, part_));
    return type_.Decode(std::span(stored_).first(size), decoded_);
  }

  // Works as SkipSamples does.
  absl::StatusOr<int64_t> SkipAll();

 private:
  // Fills the start of `out` with whole frames, and gives their size, or 0 after the last frame.
  absl::StatusOr<int64_t> ReadFrames(std::span<std::byte> out);
  // Decides whether the samples really end where the header says.
  absl::Status PassStatedEnd();
  // Gives how many of the bytes just read are samples, and puts the others back.
  absl::StatusOr<size_t> FindEnd(std::span<const std::byte> bytes);

  InputFile& file_;
  SampleHeader header_;
  RawType type_;
  int64_t frame_bytes_;
  Part& part_;
  // The bytes that the header still promises. Unset if the end must be found by looking for it.
  std::optional<int64_t> stated_bytes_ = header_.data_bytes;
  // Whether any further frame proves that the header's size is too small.
  bool is_past_stated_end_ = header_.is_unfinished;
  bool has_ended_ = false;
  int64_t bytes_read_ = 0;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

absl::StatusOr<int64_t> ChunkDecoder::ReadFrames(std::span<std::byte> out) {
  if (!has_ended_ && stated_bytes_ && *stated_bytes_ < frame_bytes_)
    RETURN_IF_ERROR(PassStatedEnd());
  if (has_ended_) return 0;
  if (stated_bytes_) out = out.first(std::min(std::ssize(out), *stated_bytes_));
  ASSIGN_OR_RETURN(size_t filled, file_.ReadAtLeast(frame_bytes_, out));
  has_ended_ = std::cmp_less(filled, frame_bytes_);
  if (!stated_bytes_) {
    ASSIGN_OR_RETURN(const size_t end, FindEnd(out.first(filled)));
    has_ended_ |= end < filled;
    filled = end;
  }
  const int64_t whole = static_cast<int64_t>(filled) / frame_bytes_ * frame_bytes_;
  const std::span<const std::byte> rest = out.first(filled).subspan(whole);
  bytes_read_ += whole;
  if (stated_bytes_) *stated_bytes_ -= whole;
  if (!has_ended_) {
    file_.Unread(rest);
  } else {
    const bool is_pad = bytes_read_ % 2 == 1 && rest.size() == 1;
    part_.is_truncated |= stated_bytes_ || (!rest.empty() && !is_pad);
  }
  if (whole > 0 && std::exchange(is_past_stated_end_, false)) {
    part_.notices.push_back(Warning(
        "{} has more samples than its header says, as after a crash or past 4 GiB; all were read",
        file_.name()));
  }
  return whole;
}

absl::StatusOr<int64_t> ChunkDecoder::SkipAll() {
  if (stated_bytes_) {
    bytes_read_ = std::min(*stated_bytes_, file_.bytes_left().value_or(0));
    bytes_read_ -= bytes_read_ % frame_bytes_;
    *stated_bytes_ -= bytes_read_;
    file_.Skip(bytes_read_);
  }
  std::vector<std::byte> ignored(std::max<int64_t>(frame_bytes_, 1 << 16));
  while (!has_ended_) RETURN_IF_ERROR(ReadFrames(ignored).status());
  RETURN_IF_ERROR(ReadTrailer(file_, header_.syntax, part_));
  return bytes_read_;
}

absl::Status ChunkDecoder::PassStatedEnd() {
  const int64_t odd_bytes = std::exchange(stated_bytes_, std::nullopt).value_or(0);
  Lookahead bytes(file_);
  // A pad byte should be 0, but need not be.
  const bool has_pad = (bytes_read_ + odd_bytes) % 2 == 1;
  for (int64_t end = odd_bytes; end <= odd_bytes + (has_pad ? 1 : 0) && !has_ended_; ++end) {
    has_ended_ = IsTrailer(bytes, end, header_.syntax, frame_bytes_) ||
                 AreChunks(bytes, end, header_.trailer_bytes - (end - odd_bytes), header_.syntax);
    if (has_ended_) file_.Skip(bytes.EndsAt(end + frame_bytes_ - 1) ? end + frame_bytes_ : end);
  }
  part_.is_truncated |= has_ended_ && odd_bytes > 0;
  is_past_stated_end_ = !has_ended_;
  return bytes.status();
}

absl::StatusOr<size_t> ChunkDecoder::FindEnd(std::span<const std::byte> bytes) {
  // The rest of a header comes at once, but a live source may take its time over the next samples.
  constexpr std::chrono::milliseconds kPatience(250);
  for (size_t at = 0; (at = FindPossibleEnd(bytes, at, frame_bytes_)) < bytes.size(); ++at) {
    file_.Unread(bytes.subspan(at));
    Lookahead ahead(file_, kPatience);
    const bool is_end = IsCertainEnd(ahead);
    RETURN_IF_ERROR(ahead.status());
    if (is_end) return at;
    file_.Skip(bytes.size() - at);
  }
  return bytes.size();
}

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

DecoderOr OpenPlainWav(InputFile& file, const SampleHeader& header, const RawSignal& signal,
                       Part& part) {
  part.audio = signal.decoded();
  part.stored_format = part.audio.format;
  std::optional<int64_t> data_bytes = header.data_bytes;
  if (file.bytes_left()) {
    // Output to a pipe needs the true length and the trailer's metadata before the first sample.
    // The faults that this survey finds will show again when the samples are read.
    const int64_t start = file.position();
    Part survey = {.metadata = std::move(part.metadata)};
    ASSIGN_OR_RETURN(data_bytes, ChunkDecoder(file, header, signal, survey).SkipAll());
    part.metadata = std::move(survey.metadata);
    part.has_successor = survey.has_successor;
    part.is_frame_count_exact = true;
    file.SeekTo(start);
  }
  if (data_bytes) part.frame_count = *data_bytes / signal.frame_bytes();
  return std::make_unique<ChunkDecoder>(file, header, signal, part);
}

absl::StatusOr<int64_t> SkipSamples(InputFile& file, const SampleHeader& header, Part& part) {
  const RawSignal single_bytes = {.type = {RawType::Kind::kSigned, 1}};
  return ChunkDecoder(file, header, single_bytes, part).SkipAll();
}

}  // namespace faltung::audio
