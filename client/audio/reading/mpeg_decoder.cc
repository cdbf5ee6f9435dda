// Decodes MP3, MP2 and MP1. libmpg123 is fed one whole frame at a time, because by itself it trusts
// the length in the first frame, runs on into a joined file, and gives up at a long gap.

#include <mpg123.h>

#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/reading/decoder.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

// Walks over the frames of one stream. It passes over damage, and stops at a tag, at another file's
// first frame or at a change of format.
class MpegFrames {
 public:
  explicit MpegFrames(FileRange& range) : range_(range) {}

  // Gives the next frame with its header, or nothing at the end.
  std::string Next();

  // The header of the first frame, once Next has given that frame.
  const std::optional<MpegHeader>& format() const { return format_; }

  // These three hold once Next has given nothing.
  int64_t end() const { return at_; }
  bool is_damaged() const { return is_damaged_; }
  bool is_truncated() const { return is_truncated_; }

 private:
  bool StartsWithFrame();
  bool Fits(const std::optional<MpegHeader>& header) const;
  bool Resynchronize();

  FileRange& range_;
  int64_t at_ = 0;
  std::optional<MpegHeader> format_;
  int64_t free_format_bytes_ = 0;  // The size of a frame in free format, without padding.
  bool is_damaged_ = false;
  bool is_truncated_ = false;
};

std::string MpegFrames::Next() {
  constexpr int64_t kFrameStartBytes = 40;  // Enough to tell whether a frame has a Xing tag.
  std::string start = range_.Read(at_, kFrameStartBytes);
  const bool is_in_step = format_ ? Fits(ParseMpegHeader(start)) : StartsWithFrame();
  if (!is_in_step) {
    const bool is_tag =
        start.starts_with("ID3") || start.starts_with("TAG") || start.starts_with("APETAGEX");
    if (is_tag || !Resynchronize()) return {};
    start = range_.Read(at_, kFrameStartBytes);
  }
  const std::optional<MpegHeader> header = ParseMpegHeader(start);
  if (!header || !Fits(header) || (format_ && IsMpegInfoFrame(start))) return {};
  // Before the first frame, anything may come: a recording of a broadcast starts where it likes.
  is_damaged_ |= !is_in_step && format_;
  if (!format_) format_ = header;
  const int64_t size = header->frame_bytes + (header->is_free_format ? free_format_bytes_ : 0);
  std::string frame = range_.Read(at_, size);
  at_ += std::ssize(frame);
  is_truncated_ = std::ssize(frame) < size;
  return is_truncated_ ? std::string() : frame;
}

// Any bytes may look like one header, so this looks at what follows the header too.
bool MpegFrames::StartsWithFrame() {
  const std::string start = range_.Read(0, 1 << 14);
  const std::optional<MpegHeader> header = ParseMpegHeader(start);
  if (!header) return false;
  free_format_bytes_ = FreeFormatFrameBytes(start).value_or(0);
  if (header->is_free_format) return free_format_bytes_ > 0;
  if (IsMpegInfoFrame(start)) return true;
  const std::string next = range_.Read(header->frame_bytes, 2);
  return next.empty() || next == "TA" || next == start.substr(0, 2);
}

bool MpegFrames::Fits(const std::optional<MpegHeader>& header) const {
  return header && (!format_ || (header->layer == format_->layer &&
                                 header->sample_rate_hz == format_->sample_rate_hz &&
                                 header->channel_count == format_->channel_count &&
                                 header->is_free_format == format_->is_free_format));
}

bool MpegFrames::Resynchronize() {
  constexpr int64_t kStride = 1 << 16;
  for (int64_t from = at_; from < range_.size(); from += kStride) {
    if (const std::optional<size_t> found =
            FindMpegFrames(range_.Read(from, 2 * kStride), kStride)) {
      at_ = from + static_cast<int64_t>(*found);
      return true;
    }
  }
  return false;
}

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
    // libmpg123's length leaves out the encoder's delay and padding.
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
    // libmpg123 need not look past a frame, except to find the size of frames in free format.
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

  // Hands libmpg123 the next frame, and gives whether there was one.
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
