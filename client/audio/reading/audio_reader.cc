#include "client/audio/reading/audio_reader.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "client/audio/formats/file_format.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/reading/decoder.h"
#include "client/audio/reading/sigmf.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

std::string Describe(const AudioFormat& audio) {
  return fmt::format("{} at {} Hz", Count(audio.channel_count, "channel"), audio.sample_rate_hz);
}

}  // namespace

AudioReader::AudioReader(InputFile& file, Precision precision)
    : file_(file), precision_(precision), part_(std::make_unique<Part>()) {}

AudioReader::~AudioReader() = default;

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::Open(InputFile& file,
                                                               Precision precision) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(1));
  if (start.empty()) return BadInput("{} is empty", file.name());
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file));
  if (format.kind == FileKind::kUnknown) {
    return absl::UnimplementedError(fmt::format("{} is not in a known audio format", file.name()));
  }
  if (format.container == Container::kSigmf) {
    ASSIGN_OR_RETURN(std::optional<Capture> capture, OpenSigmfArchive(file));
    if (capture) return OpenCapture(file, *std::move(capture));
  }
  if (format.kind != FileKind::kAudio && format.container != Container::kMat)
    return CannotRead(file, format);
  std::unique_ptr<AudioReader> reader(new AudioReader(file, precision));
  ASSIGN_OR_RETURN(reader->decoder_, OpenPart(file, format, precision, *reader->part_));
  reader->AdoptFirstPart();
  return reader;
}

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::OpenRaw(InputFile& file,
                                                                  const AudioFormat& audio,
                                                                  const std::string& advice) {
  ASSIGN_OR_RETURN(auto reader, Headerless(file, advice));
  reader->part_->audio = audio;
  reader->decoder_ = OpenPlain(file, std::nullopt, false, *reader->part_);
  reader->AdoptFirstPart();
  return reader;
}

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::OpenCapture(
    InputFile& file, Capture capture, std::optional<std::string> advice) {
  ASSIGN_OR_RETURN(auto reader, Headerless(file, std::move(advice)));
  reader->decoder_ = audio::OpenCapture(file, std::move(capture), *reader->part_);
  reader->AdoptFirstPart();
  return reader;
}

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::Headerless(
    InputFile& file, std::optional<std::string> advice) {
  std::unique_ptr<AudioReader> reader(new AudioReader(file, Precision::kFloat));
  reader->raw_advice_ = std::move(advice);
  if (file.bytes_left()) RETURN_IF_ERROR(reader->RefuseHeader());
  return reader;
}

void AudioReader::AdoptFirstPart() {
  audio_ = part_->audio;
  stored_format_ = part_->stored_format;
  metadata_ = part_->metadata.ForOutput(audio_.channel_count);
  if (!part_->has_successor) {
    frame_count_ = part_->frame_count;
    is_frame_count_exact_ = part_->is_frame_count_exact;
  } else if (IsInteger(audio_.format)) {
    // The next part may have more bits.
    audio_.format = precision_ == Precision::kFloat ? SampleFormat::kF32 : SampleFormat::kF64;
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
    frames_read_ += std::ssize(frames) / part_->audio.frame_bytes();
    if (!frames.empty()) return Conform(frames);
    RETURN_IF_ERROR(OpenNextPart());
  }
  return std::span<const std::byte>();
}

absl::Status AudioReader::OpenNextPart() {
  decoder_.reset();
  if (std::exchange(is_first_part_, false))
    metadata_ = part_->metadata.ForOutput(audio_.channel_count);
  is_truncated_ |= part_->is_truncated;
  for (std::string& warning : part_->warnings) Warn(std::move(warning));
  if (part_->is_damaged)
    Warn(file_.name() + " is damaged, so some of its audio is missing or wrong");
  *part_ = {};

  ASSIGN_OR_RETURN(const std::string_view next, file_.Peek(1));
  if (next.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file_));
  if (format.kind != FileKind::kAudio) {
    Warn(fmt::format("{} goes on after {} with {}, which was left out", file_.name(),
                     Count(frames_read_, "frame"),
                     format.kind == FileKind::kUnknown ? "data of no known format" : format.name));
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(auto decoder, OpenPart(file_, format, precision_, *part_));
  const AudioFormat& audio = part_->audio;
  if (audio.channel_count != audio_.channel_count ||
      audio.sample_rate_hz != audio_.sample_rate_hz) {
    return BadInput(
        "{} is several files joined, and changes from {} to {} after {}. Give it one sample rate "
        "and one channel count, or filter each part by itself",
        file_.name(), Describe(audio_), Describe(audio), Count(frames_read_, "frame"));
  }
  if (IsInteger(audio_.format) && audio.format != audio_.format) {
    return BadInput(
        "{} is several files joined, and changes its sample format after {}, which a pipe must "
        "not. Save it to a file first",
        file_.name(), Count(frames_read_, "frame"));
  }
  decoder_ = std::move(decoder);
  return absl::OkStatus();
}

void AudioReader::Warn(std::string warning) {
  if (std::find(warnings_.begin(), warnings_.end(), warning) == warnings_.end())
    warnings_.push_back(std::move(warning));
}

// Brings a part's frames into WAV's order, and into the reader's format.
std::span<const std::byte> AudioReader::Conform(std::span<const std::byte> frames) {
  const SampleFormat format = part_->audio.format;
  const std::vector<int>& places = part_->metadata.layout.places;
  if (std::ssize(places) == audio_.channel_count) {
    frames = Reorder(frames, BytesPerSample(format), places, Direction::kFromFile, reordered_);
  }
  if (format == audio_.format) return frames;
  doubles_.clear();
  AppendSamples(format, frames, doubles_);
  if (audio_.format == SampleFormat::kF64) return std::as_bytes(std::span(doubles_));
  floats_.assign(doubles_.begin(), doubles_.end());
  return std::as_bytes(std::span(floats_));
}

}  // namespace faltung::audio
