#include "client/audio/reading/mpeg_frames.h"

#include <string_view>

namespace faltung::audio {
namespace {

// Enough to tell whether a frame has a Xing tag.
constexpr int64_t kFrameStartBytes = 40;

}  // namespace

std::string MpegFrames::Next() {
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

// Any bytes may look like one header.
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

}  // namespace faltung::audio
