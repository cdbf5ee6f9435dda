// Decodes with ffmpeg, which writes a WAV of floating-point samples to a pipe.

#include <cmath>
#include <utility>

#include "client/audio/ffmpeg/ffmpeg_run.h"
#include "client/audio/ffmpeg/probe.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/reading/decoder.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

class FfmpegDecoder final : public Decoder {
 public:
  FfmpegDecoder(std::string name, FfmpegRun run, ProbedStream stream, Part& part)
      : name_(std::move(name)), run_(std::move(run)), stream_(std::move(stream)), part_(part) {}

  absl::Status Open(SampleFormat format) {
    Lookahead bytes(run_.output());
    const std::optional<SampleHeader> header = PeekSampleHeader(bytes, 0, Container::kWav);
    const int64_t channels = header ? Little(header->format_chunk, 2, 2) : 0;
    if (!header || channels == 0) {
      RETURN_IF_ERROR(run_.ReadAll().status());
      return Failure("ffmpeg gives no samples");
    }
    run_.output().Skip(header->size);
    part_.audio = {format, static_cast<int>(channels),
                   static_cast<double>(Little(header->format_chunk, 4, 4))};
    part_.stored_format = stream_.stored_format;
    part_.metadata.layout = ReadWavLayout(header->format_chunk, ByteOrder::kLittle);
    stated_frames_ = std::llround(stream_.seconds * part_.audio.sample_rate_hz);
    if (stated_frames_ > 0) part_.frame_count = stated_frames_;
    return absl::OkStatus();
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const int64_t frame_bytes = part_.audio.frame_bytes();
    if (part_.format.demuxer == "mov" && stated_frames_ > 0) {
      if (frames_read_ < stated_frames_)
        max_frames = std::min(max_frames, stated_frames_ - frames_read_);
      if (frames_read_ == stated_frames_) RETURN_IF_ERROR(SkipPadding());
    }
    buffer_.resize(max_frames * frame_bytes);
    ASSIGN_OR_RETURN(const int64_t size, run_.output().ReadAtLeast(buffer_.size(), buffer_));
    frames_read_ += size / frame_bytes;
    if (size < frame_bytes) RETURN_IF_ERROR(CheckEnd());
    return std::span<const std::byte>(buffer_).first(size - size % frame_bytes);
  }

 private:
  static constexpr int64_t kMaxPaddingFrames = 8192;

  // Drops what follows the stated length, unless that is too long to be an encoder's padding.
  absl::Status SkipPadding() {
    const size_t most = kMaxPaddingFrames * part_.audio.frame_bytes();
    ASSIGN_OR_RETURN(const std::string_view rest, run_.output().Peek(most));
    if (rest.size() < most) run_.output().Skip(rest.size());
    return absl::OkStatus();
  }

  absl::Status CheckEnd() {
    RETURN_IF_ERROR(run_.Wait());
    RETURN_IF_ERROR(run_.CheckLog(stream_.other_decoders));
    // These formats state their exact length. In the others it may be an estimate, or span gaps.
    const std::string_view demuxer = part_.format.demuxer;
    const bool is_exact =
        demuxer == "wv" || demuxer == "ape" || demuxer == "tta" || demuxer == "tak";
    const std::string lack =
        fmt::format("ffmpeg gives only {} of {}", frames_read_, Count(stated_frames_, "frame"));
    if (frames_read_ < (is_exact ? stated_frames_ - 1 : std::min<int64_t>(1, stated_frames_)))
      return Failure(lack);
    // In WMA, ffmpeg passes over a damaged packet without a word.
    if (demuxer == "asf" && frames_read_ + kMaxPaddingFrames < stated_frames_)
      part_.notices.push_back(Warning("{} may be damaged: {}", name_, lack));
    return absl::OkStatus();
  }

  absl::Status Failure(std::string_view reason) const {
    return CannotDecode(name_, part_.format, reason);
  }

  std::string name_;
  FfmpegRun run_;
  ProbedStream stream_;
  Part& part_;
  int64_t stated_frames_ = 0;
  int64_t frames_read_ = 0;
  std::vector<std::byte> buffer_;
};

// For the formats in which ffmpeg may not notice that.
bool IsCutShort(FileRange range, std::string_view demuxer) {
  const std::string start = range.Read(0, 1 << 16);
  if (demuxer == "sox") return Little(start, 8, 8) > (range.size() - Little(start, 4, 4)) / 4;
  if (demuxer == "asf") {
    // This GUID starts the file's properties. The size in them is not valid for a broadcast.
    const std::string_view properties =
        Slice(start, start.find("\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"));
    return (Little(properties, 88, 4) & 1) == 0 && Little(properties, 40, 8) > range.size();
  }
  if (demuxer != "ogg") return false;
  Part survey = {.format = {.container = Container::kVorbis}};
  SurveyStream(range, survey);
  return survey.is_truncated;
}

}  // namespace

DecoderOr OpenWithFfmpeg(const FileRange& range, Precision precision, Part& part) {
  ASSIGN_OR_RETURN(ProbedStream stream, Probe(range, part.format, part.metadata));
  if (IsCutShort(range, part.format.demuxer))
    return CannotDecode(range.name(), part.format, "it is cut short");
  if (stream.audio_stream_count > 1) {
    part.notices.push_back(
        Warning("{} has {} audio streams; only the default one, ffmpeg's 0:{}, was read",
                range.name(), stream.audio_stream_count, stream.index));
  }
  const SampleFormat format = FloatFormatFor(precision, stream.stored_format);
  // ffmpeg is to stop at damage and at a change of rate or channels, and to guess no layout. The
  // samples get new time stamps, because those of recorders jitter, which ffmpeg takes for an
  // error.
  ASSIGN_OR_RETURN(
      FfmpegRun run,
      FfmpegRun::Start(
          range, part.format,
          "ffmpeg -nostdin -xerror -err_detect crccheck+explode -reinit_filter 0 -guess_layout_max "
          "0",
          fmt::format("-map 0:{} -map_metadata -1 -af asetpts=N/SR/TB -c:a pcm_{}le -f wav pipe:1",
                      stream.index, NameOf(format))));
  auto decoder =
      std::make_unique<FfmpegDecoder>(range.name(), std::move(run), std::move(stream), part);
  RETURN_IF_ERROR(decoder->Open(format));
  return decoder;
}

}  // namespace faltung::audio
