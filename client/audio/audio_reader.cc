#include "client/audio/audio_reader.h"

#include <sndfile.h>

#include <algorithm>
#include <array>
#include <regex>
#include <utility>
#include <vector>

#include "client/audio/wav_header.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

// Samples as they lie in the file, after a header or without one.
class PlainReader final : public AudioReader {
 public:
  PlainReader(InputFile& file, const WavHeader& header)
      : AudioReader(header.audio, CountFrames(file, header)),
        file_(file),
        is_unsigned_8_(header.is_unsigned_8),
        frame_bytes_(StoredFrameBytes(header)),
        promised_bytes_(header.data_bytes) {}

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    std::copy(buffer_.begin() + given_, buffer_.begin() + filled_, buffer_.begin());
    filled_ -= std::exchange(given_, 0);
    const int64_t wanted = max_frames * frame_bytes_;
    if (std::ssize(buffer_) < wanted) buffer_.resize(wanted);
    while (filled_ < frame_bytes_) {
      const int64_t room = std::min(wanted - filled_, promised_bytes_.value_or(wanted));
      ASSIGN_OR_RETURN(const size_t count,
                       file_.ReadSome(std::span(buffer_).subspan(filled_, room)));
      if (count == 0) {
        if (filled_ > 0 || promised_bytes_ > 0) NoteTruncation();
        break;
      }
      filled_ += static_cast<int64_t>(count);
      if (promised_bytes_) *promised_bytes_ -= static_cast<int64_t>(count);
    }
    given_ = filled_ / frame_bytes_ * frame_bytes_;
    const std::span<const std::byte> frames = std::span(buffer_).first(given_);
    return is_unsigned_8_ ? Widen(frames) : frames;
  }

 private:
  static int64_t StoredFrameBytes(const WavHeader& header) {
    return header.is_unsigned_8 ? header.audio.channel_count : header.audio.frame_bytes();
  }

  static std::optional<int64_t> CountFrames(const InputFile& file, const WavHeader& header) {
    const std::optional<int64_t> bytes = header.data_bytes ? header.data_bytes : file.bytes_left();
    if (!bytes) return std::nullopt;
    return *bytes / StoredFrameBytes(header);
  }

  std::span<const std::byte> Widen(std::span<const std::byte> samples) {
    widened_.resize(samples.size());
    std::transform(samples.begin(), samples.end(), widened_.begin(), [](std::byte sample) {
      return static_cast<int16_t>((std::to_integer<int>(sample) - 128) * 256);
    });
    return std::as_bytes(std::span(widened_));
  }

  InputFile& file_;
  bool is_unsigned_8_;
  int64_t frame_bytes_;
  std::optional<int64_t> promised_bytes_;  // That are still to come.
  std::vector<std::byte> buffer_;
  int64_t filled_ = 0;
  int64_t given_ = 0;  // The start of the next frame may lie between this and filled_.
  std::vector<int16_t> widened_;
};

using SoundFile = std::unique_ptr<SNDFILE, decltype(&sf_close)>;

// libsndfile shortens a file whose samples end early, and says so only in its log.
bool LogTellsOfTruncation(SNDFILE* sound) {
  std::array<char, 16384> log{};
  sf_command(sound, SFC_GET_LOG_INFO, log.data(), log.size() - 1);
  const std::regex sizes(R"((?:data|SSND|riff|Data Size) *: (\d{1,18}) \(should be (\d{1,18})\))");
  std::cmatch match;
  if (std::regex_search(log.data(), match, sizes)) {
    const int64_t stated = std::stoll(match[1]);
    return stated > std::stoll(match[2]) && stated != UINT32_MAX;
  }
  return std::string_view(log.data()).find("lacks an end-of-stream") != std::string_view::npos;
}

class SoundFileReader final : public AudioReader {
 public:
  SoundFileReader(SoundFile sound, const SF_INFO& info, SampleFormat format, std::string name)
      : AudioReader({format, info.channels, static_cast<double>(info.samplerate)},
                    info.frames < SF_COUNT_MAX ? std::optional(info.frames) : std::nullopt),
        sound_(std::move(sound)),
        name_(std::move(name)),
        // An MP3 without a table of contents states no length, and libsndfile guesses one.
        is_count_exact_(frame_count() && (info.format & SF_FORMAT_TYPEMASK) != SF_FORMAT_MPEG) {
    const bool is_ogg = (info.format & SF_FORMAT_TYPEMASK) == SF_FORMAT_OGG;
    if (LogTellsOfTruncation(sound_.get()) || (is_ogg && !frame_count())) NoteTruncation();
  }

  using AudioReader::NoteTruncation;

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const auto doubles = static_cast<size_t>(max_frames * audio().frame_bytes() / 8 + 1);
    if (buffer_.size() < doubles) buffer_.resize(doubles);
    const int64_t count =
        audio().format == SampleFormat::kF64
            ? sf_readf_double(sound_.get(), buffer_.data(), max_frames)
            : sf_readf_float(sound_.get(), reinterpret_cast<float*>(buffer_.data()), max_frames);
    if (sf_error(sound_.get()) == SF_ERR_SYSTEM) {
      return absl::UnknownError(
          fmt::format("cannot read {}: {}", name_, sf_strerror(sound_.get())));
    }
    frames_read_ += count;
    if (count == 0 && is_count_exact_ && frames_read_ < frame_count()) NoteTruncation();
    return std::as_bytes(std::span(buffer_)).first(count * audio().frame_bytes());
  }

 private:
  SoundFile sound_;
  std::string name_;
  bool is_count_exact_;
  int64_t frames_read_ = 0;
  std::vector<double> buffer_;
};

absl::StatusOr<std::unique_ptr<SoundFileReader>> OpenSoundFile(InputFile& file,
                                                               Precision precision) {
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  SF_INFO info{};
  SoundFile sound(sf_open_fd(descriptor, SFM_READ, &info, SF_FALSE), sf_close);
  if (sound == nullptr && sf_error(nullptr) == SF_ERR_UNRECOGNISED_FORMAT) {
    return absl::UnimplementedError(fmt::format("{} is not in a known audio format", file.name()));
  }
  if (sound == nullptr) return BadInput("cannot read {}: {}", file.name(), sf_strerror(nullptr));
  const bool wants_double =
      precision == Precision::kDouble || (info.format & SF_FORMAT_SUBMASK) == SF_FORMAT_DOUBLE;
  return std::make_unique<SoundFileReader>(
      std::move(sound), info, wants_double ? SampleFormat::kF64 : SampleFormat::kF32, file.name());
}

}  // namespace

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::Open(InputFile& file,
                                                               Precision precision) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(1));
  if (start.empty()) return BadInput("{} is empty", file.name());
  ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file));
  if (format.kind == FileKind::kUnreadable) return CannotRead(file, format);
  ASSIGN_OR_RETURN(const std::optional<WavHeader> header, PeekWavHeader(file));
  const std::optional<int64_t> file_bytes = file.bytes_left();
  if (header && (!file_bytes || !header->data_bytes)) {
    file.Skip(header->size);
    return std::make_unique<PlainReader>(file, *header);
  }
  if (!file_bytes) {
    Notify(fmt::format("{} is not plain WAV, so it is read to its end first", file.name()));
  }
  ASSIGN_OR_RETURN(auto reader, OpenSoundFile(file, precision));
  if (header && *header->data_bytes > *file_bytes - header->size) reader->NoteTruncation();
  return reader;
}

absl::StatusOr<std::unique_ptr<AudioReader>> AudioReader::OpenRaw(InputFile& file,
                                                                  const AudioFormat& audio,
                                                                  const std::string& advice) {
  if (file.bytes_left()) {
    ASSIGN_OR_RETURN(const FileFormat format, IdentifyFormat(file));
    if (format.kind != FileKind::kUnknown)
      return BadInput("{} is {}, whose header would be read as samples. {}", file.name(),
                      format.name, advice);
  }
  return std::make_unique<PlainReader>(file, WavHeader{audio});
}

}  // namespace faltung::audio
