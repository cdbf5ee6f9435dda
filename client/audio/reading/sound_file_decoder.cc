#include <algorithm>
#include <map>
#include <utility>

#include "client/audio/ffmpeg/ffmpeg_run.h"
#include "client/audio/io/sound_file.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/reading/decoder.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

// Gives nothing for a lossy codec.
std::optional<SampleFormat> StoredFormatOf(const SF_INFO& info) {
  using enum SampleFormat;
  const std::map<int, SampleFormat> formats = {
      {SF_FORMAT_PCM_S8, kS16},  {SF_FORMAT_PCM_U8, kS16},  {SF_FORMAT_PCM_16, kS16},
      {SF_FORMAT_ULAW, kS16},    {SF_FORMAT_ALAW, kS16},    {SF_FORMAT_DPCM_8, kS16},
      {SF_FORMAT_DPCM_16, kS16}, {SF_FORMAT_DWVW_12, kS16}, {SF_FORMAT_DWVW_16, kS16},
      {SF_FORMAT_ALAC_16, kS16}, {SF_FORMAT_PCM_24, kS24},  {SF_FORMAT_DWVW_24, kS24},
      {SF_FORMAT_ALAC_20, kS24}, {SF_FORMAT_ALAC_24, kS24}, {SF_FORMAT_PCM_32, kS32},
      {SF_FORMAT_ALAC_32, kS32}, {SF_FORMAT_FLOAT, kF32},   {SF_FORMAT_DOUBLE, kF64}};
  const auto found = formats.find(info.format & SF_FORMAT_SUBMASK);
  return found == formats.end() ? std::nullopt : std::optional(found->second);
}

class SoundFileDecoder final : public Decoder {
 public:
  SoundFileDecoder(FileRange range, Part& part) : range_(std::move(range)), part_(part) {}

  absl::Status Open(Precision precision) {
    SF_INFO info{};
    absl::StatusOr<SoundFile> sound = OpenSoundFile(range_, SFM_READ, info);
    RETURN_IF_ERROR(range_.status());
    if (!sound.ok())
      return CannotDecode(range_.name(), part_.format, std::string(sound.status().message()));
    sound_ = *std::move(sound);
    part_.stored_format = StoredFormatOf(info);
    part_.audio = {FloatFormatFor(precision, part_.stored_format), info.channels,
                   static_cast<double>(info.samplerate)};
    // Unlike ffmpeg, libsndfile leaves the channels in the codec's order.
    if (const int codec = info.format & SF_FORMAT_SUBMASK;
        codec >= SF_FORMAT_ALAC_16 && codec <= SF_FORMAT_ALAC_32)
      part_.metadata.layout = AlacLayout(info.channels);
    if (info.frames >= 0 && info.frames < kMaxFrameCount) part_.frame_count = info.frames;
    part_.is_frame_count_exact = part_.frame_count.has_value();
    return absl::OkStatus();
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const int64_t frame_bytes = part_.audio.frame_bytes();
    buffer_.resize(max_frames * frame_bytes / sizeof(double) + 1);
    int64_t count = 0;
    while (count < max_frames && !has_ended_)
      count += Decode(count, std::min(kStepFrames, max_frames - count));
    RETURN_IF_ERROR(range_.status());
    frames_read_ += count;
    if (count == 0) RETURN_IF_ERROR(CheckEnd());
    return std::as_bytes(std::span(buffer_)).first(count * frame_bytes);
  }

 private:
  // libsndfile states more frames than this for a file whose length it does not know.
  static constexpr int64_t kMaxFrameCount = int64_t{1} << 48;

  // Short steps tell an error in the middle from one at the very end, which only means that the
  // file is truncated or that something else follows it.
  static constexpr int64_t kStepFrames = 1024;

  int64_t Decode(int64_t first_frame, int64_t frames) {
    const int64_t at = first_frame * part_.audio.channel_count;
    const int64_t count =
        part_.audio.format == SampleFormat::kF64
            ? sf_readf_double(sound_.get(), buffer_.data() + at, frames)
            : sf_readf_float(sound_.get(), reinterpret_cast<float*>(buffer_.data()) + at, frames);
    has_ended_ = count <= 0;
    if (sf_error(sound_.get()) != SF_ERR_NO_ERROR) {
      error_ = sf_strerror(sound_.get());
      part_.is_damaged |= count == frames;
    }
    return std::max<int64_t>(0, count);
  }

  absl::Status CheckEnd() {
    const int64_t stated = part_.frame_count.value_or(0);
    const int64_t unread_bytes = range_.size() - range_.Seek(0, SEEK_CUR);
    if (frames_read_ < stated && !error_.empty() && unread_bytes > 0) {
      return CannotDecode(
          range_.name(), part_.format,
          fmt::format("it is damaged after {}. {}", Count(frames_read_, "frame"), error_));
    }
    // An Ogg file that has its last page, but too few frames, has lost some in the middle.
    part_.is_damaged |=
        IsOgg(part_.format.container) && frames_read_ < stated && !part_.is_truncated;
    if (part_.is_damaged) return absl::OkStatus();
    if (frames_read_ < stated || (!error_.empty() && !part_.frame_count)) {
      part_.is_truncated = true;
    } else if (!error_.empty()) {
      part_.notices.push_back(
          Warning("{} has data after its last frame, which was left out", range_.name()));
    }
    return absl::OkStatus();
  }

  FileRange range_;
  Part& part_;
  SoundFile sound_{nullptr, sf_close};
  int64_t frames_read_ = 0;
  bool has_ended_ = false;
  std::string error_;  // The last one that libsndfile has reported.
  std::vector<double> buffer_;
};

}  // namespace

DecoderOr OpenWithLibsndfile(const FileRange& range, Precision precision, Part& part) {
  auto decoder = std::make_unique<SoundFileDecoder>(range, part);
  absl::Status status = decoder->Open(precision);
  if (status.ok()) return decoder;
  if (part.format.demuxer.empty()) return status;
  DecoderOr other = OpenWithFfmpeg(range, precision, part);
  if (other.ok()) return other;
  // If ffmpeg is there and fails too, libsndfile's reason is the more exact one.
  if (!HasMark(other.status(), kNeedsFfmpeg)) return status;
  return BadInput("{} That needs the package ffmpeg.", std::string(status.message()));
}

}  // namespace faltung::audio
