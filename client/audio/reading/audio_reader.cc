#include "client/audio/reading/audio_reader.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "client/audio/formats/file_format.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/raw/sigmf.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

std::string Describe(const AudioFormat& audio) {
  return fmt::format("{} at {} Hz", Count(audio.channel_count, "channel"), audio.sample_rate_hz);
}

}  // namespace

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::Open(InputFile& file,
                                                               ReadOptions options) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(1));
  if (start.empty()) return BadInput("{} is empty", file.name());
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file));
  if (format.kind == FileKind::kUnknown) {
    return Marked(kUnknownFormat, BadInput("{} is not in a known audio format", file.name()));
  }
  if (format.container == Container::kSigmf) {
    ASSIGN_OR_RETURN(std::optional<RawSignal> signal, OpenSigmfArchive(file));
    if (signal) return OpenRaw(file, *std::move(signal), std::nullopt);
  }
  if (format.kind != FileKind::kAudio && format.container != Container::kMat)
    return CannotRead(file, format);
  std::unique_ptr<AudioReader> reader(new AudioReader(file, std::move(options)));
  reader->part_.format = format;
  ASSIGN_OR_RETURN(reader->decoder_, OpenPart(file, reader->options_, reader->part_));
  reader->AdoptFirstPart();
  return reader;
}

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::OpenRaw(
    InputFile& file, RawSignal signal, std::optional<std::string> advice) {
  std::unique_ptr<AudioReader> reader(new AudioReader(file, {}));
  reader->raw_advice_ = std::move(advice);
  if (file.bytes_left()) RETURN_IF_ERROR(reader->RefuseHeader());
  reader->decoder_ = OpenRawSamples(file, std::move(signal), reader->part_);
  reader->AdoptFirstPart();
  return reader;
}

void AudioReader::AdoptFirstPart() {
  whole_.audio = part_.audio;
  whole_.stored_format = part_.stored_format;
  whole_.metadata = part_.metadata.ForOutput(audio().channel_count);
  if (!part_.has_successor) {
    whole_.frame_count = part_.frame_count;
    whole_.is_frame_count_exact = part_.is_frame_count_exact;
  } else if (IsInteger(audio().format)) {
    // The next part may have more bits.
    whole_.audio.format =
        options_.precision == Precision::kFloat ? SampleFormat::kF32 : SampleFormat::kF64;
  }
}

absl::Status AudioReader::RefuseHeader() {
  // A header comes at once, whereas a live source may send a few samples that look like the start
  // of one, and then wait for their answer.
  constexpr std::chrono::milliseconds kPatience(500);
  const std::optional<std::string> advice = std::exchange(raw_advice_, std::nullopt);
  if (!advice) return absl::OkStatus();
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file_, kPatience));
  if (format.kind == FileKind::kUnknown) return absl::OkStatus();
  if (format.kind != FileKind::kAudio) return CannotRead(file_, format);
  return BadInput("{} is {}, whose header would be read as samples. {}", file_.name(), format.name,
                  *advice);
}

absl::StatusOr<std::span<const std::byte>> AudioReader::Read(int64_t max_frames) {
  RETURN_IF_ERROR(RefuseHeader());
  while (decoder_ != nullptr) {
    ASSIGN_OR_RETURN(const std::span<const std::byte> frames, decoder_->Read(max_frames));
    frames_read_ += std::ssize(frames) / part_.audio.frame_bytes();
    if (!frames.empty()) return Conform(frames);
    FinishPart();
    RETURN_IF_ERROR(OpenNextPart());
  }
  return std::span<const std::byte>();
}

void AudioReader::FinishPart() {
  decoder_.reset();
  if (std::exchange(is_first_part_, false))
    whole_.metadata = part_.metadata.ForOutput(audio().channel_count);
  whole_.is_truncated |= part_.is_truncated;
  if (part_.is_damaged) {
    part_.notices.push_back(
        Warning("{} is damaged, so some of its audio is missing or wrong", file_.name()));
  }
  for (const Notice& notice : part_.notices) {
    if (std::ranges::count(whole_.notices, notice.text, &Notice::text) == 0)
      whole_.notices.push_back(notice);
  }
}

absl::Status AudioReader::OpenNextPart() {
  ASSIGN_OR_RETURN(const std::string_view next, file_.Peek(1));
  if (next.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file_));
  // ffmpeg reads only whole files.
  if (format.kind != FileKind::kAudio || format.container == Container::kForeign) {
    whole_.notices.push_back(
        Warning("{} goes on after {} with {}, which was left out", file_.name(),
                Count(frames_read_, "frame"),
                format.kind == FileKind::kUnknown ? "data of no known format" : format.name));
    return absl::OkStatus();
  }
  part_ = {.format = format};
  ASSIGN_OR_RETURN(auto decoder, OpenPart(file_, options_, part_));
  if (part_.audio.channel_count != audio().channel_count ||
      part_.audio.sample_rate_hz != audio().sample_rate_hz) {
    return BadInput(
        "{} is several files joined, and changes from {} to {} after {}. Give it one sample rate "
        "and one channel count, or filter each part by itself",
        file_.name(), Describe(audio()), Describe(part_.audio), Count(frames_read_, "frame"));
  }
  if (IsInteger(audio().format) && part_.audio.format != audio().format) {
    return BadInput(
        "{} is several files joined, and changes its sample format after {}, which a pipe must "
        "not. Save it to a file first",
        file_.name(), Count(frames_read_, "frame"));
  }
  decoder_ = std::move(decoder);
  return absl::OkStatus();
}

std::span<const std::byte> AudioReader::Conform(std::span<const std::byte> frames) {
  const SampleFormat format = part_.audio.format;
  const std::vector<int>& places = part_.metadata.layout.places;
  if (std::ssize(places) == audio().channel_count) {
    frames = Reorder(frames, BytesPerSample(format), places, Direction::kFromFile, reordered_);
  }
  if (format == audio().format) return frames;
  doubles_.clear();
  AppendSamples(format, frames, doubles_);
  if (audio().format == SampleFormat::kF64) return std::as_bytes(std::span(doubles_));
  floats_.assign(doubles_.begin(), doubles_.end());
  return std::as_bytes(std::span(floats_));
}

}  // namespace faltung::audio
