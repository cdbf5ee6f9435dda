#include "client/audio/reading/data_chunk.h"

#include <algorithm>
#include <chrono>
#include <utility>
#include <vector>

#include "client/audio/io/lookahead.h"
#include "client/audio/reading/trailer.h"
#include "client/common/errors.h"

namespace faltung::audio {

absl::StatusOr<int64_t> DataChunk::Read(std::span<std::byte> out) {
  ASSIGN_OR_RETURN(const int64_t size, ReadFrames(out));
  if (size == 0) RETURN_IF_ERROR(ReadTrailer(file_, header_.syntax, part_));
  return size;
}

absl::StatusOr<int64_t> DataChunk::ReadFrames(std::span<std::byte> out) {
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

absl::StatusOr<int64_t> DataChunk::SkipAll() {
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

absl::Status DataChunk::PassStatedEnd() {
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

absl::StatusOr<size_t> DataChunk::FindEnd(std::span<const std::byte> bytes) {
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

}  // namespace faltung::audio
