#include <mpg123.h>

#include <utility>

#include "client/audio/reading/decoder.h"
#include "client/audio/reading/mpeg_frames.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

// The number of frames that an info frame says will follow it.
std::optional<int64_t> StatedMpegFrames(std::string_view frame, const MpegHeader& header) {
  if (!IsMpegInfoFrame(frame) || (Big(frame, header.info_offset + 4, 4) & 1) == 0)
    return std::nullopt;
  return Big(frame, header.info_offset + 8, 4);
}

class MpegDecoder final : public Decoder {
 public:
  MpegDecoder(FileRange range, Part& part)
      : range_(std::move(range)), frames_(range_), part_(part) {}

  absl::Status Open(int64_t& used_bytes) {
    MpegFrames survey(range_);
    const std::string first = survey.Next();
    int64_t count = IsMpegInfoFrame(first) ? 0 : 1;
    while (!first.empty() && !survey.Next().empty()) ++count;
    RETURN_IF_ERROR(range_.status());
    const std::optional<MpegHeader>& format = survey.format();
    if (!format || first.empty())
      return BadInput("{} has no whole frame of MP3 or other known audio", range_.name());
    used_bytes = survey.end();
    RETURN_IF_ERROR(Start(*format));

    const std::optional<int64_t> stated = StatedMpegFrames(first, *format);
    part_.audio = {SampleFormat::kF32, format->channel_count,
                   static_cast<double>(format->sample_rate_hz)};
    part_.is_damaged = survey.is_damaged();
    // Encoders differ on whether the info frame counts.
    part_.is_truncated = survey.is_truncated() || (!part_.is_damaged && stated > count + 1);
    // The library's length is short of the encoder's delay and padding.
    const int64_t trimmed = stated == count ? mpg123_length(handle_.get()) : -1;
    part_.frame_count = trimmed >= 0 ? trimmed : count * format->decoded_frames;
    part_.is_frame_count_exact = trimmed >= 0 || !IsMpegInfoFrame(first);
    return absl::OkStatus();
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    buffer_.resize(max_frames * part_.audio.frame_bytes());
    size_t filled = 0;
    while (filled < buffer_.size()) {
      size_t count = 0;
      const int result =
          mpg123_read(handle_.get(), reinterpret_cast<unsigned char*>(&buffer_[filled]),
                      buffer_.size() - filled, &count);
      filled += count;
      if (result == MPG123_NEED_MORE || result == MPG123_DONE) {
        if (!Feed()) break;
      } else if (result != MPG123_OK && result != MPG123_NEW_FORMAT) {
        return Failure();
      }
    }
    RETURN_IF_ERROR(range_.status());
    return std::span<const std::byte>(buffer_).first(filled);
  }

 private:
  absl::Status Start(const MpegHeader& format) {
    if (handle_ == nullptr) return absl::ResourceExhaustedError("out of memory");
    mpg123_handle* const handle = handle_.get();
    mpg123_param(handle, MPG123_REMOVE_FLAGS, MPG123_AUTO_RESAMPLE, 0);
    mpg123_param(handle, MPG123_ADD_FLAGS, MPG123_GAPLESS | MPG123_QUIET, 0);
    // It gets whole frames only, but must find the size of those in free format for itself.
    if (!format.is_free_format) mpg123_param(handle, MPG123_ADD_FLAGS, MPG123_NO_READAHEAD, 0);
    mpg123_format_none(handle);
    mpg123_format(handle, format.sample_rate_hz, format.channel_count, MPG123_ENC_FLOAT_32);
    int result = mpg123_open_feed(handle);
    while ((result == MPG123_OK || result == MPG123_NEED_MORE) && Feed()) {
      result = mpg123_getformat(handle, nullptr, nullptr, nullptr);
      if (result == MPG123_OK) break;
    }
    return result == MPG123_OK || result == MPG123_NEED_MORE ? absl::OkStatus() : Failure();
  }

  // Gives whether there was another frame.
  bool Feed() {
    const std::string frame = has_ended_ ? "" : frames_.Next();
    has_ended_ = frame.empty();
    if (!has_ended_)
      mpg123_feed(handle_.get(), reinterpret_cast<const unsigned char*>(frame.data()),
                  frame.size());
    return !has_ended_;
  }

  absl::Status Failure() {
    return BadInput("cannot decode {}: {}", range_.name(), mpg123_strerror(handle_.get()));
  }

  FileRange range_;
  MpegFrames frames_;
  Part& part_;
  std::unique_ptr<mpg123_handle, decltype(&mpg123_delete)> handle_{mpg123_new(nullptr, nullptr),
                                                                   mpg123_delete};
  bool has_ended_ = false;
  std::vector<std::byte> buffer_;
};

}  // namespace

DecoderOr OpenMpeg(FileRange range, Part& part, int64_t& used_bytes) {
  auto decoder = std::make_unique<MpegDecoder>(std::move(range), part);
  RETURN_IF_ERROR(decoder->Open(used_bytes));
  return decoder;
}

}  // namespace faltung::audio
