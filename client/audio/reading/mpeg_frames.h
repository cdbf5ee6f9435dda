// Walks over the frames of one MP3, MP2 or MP1 stream. It passes over damage, and stops at a tag,
// at another file's first frame or at a change of format. A decoder does none of this reliably:
// it trusts the length in the first frame, or guesses one.

#ifndef FALTUNG_CLIENT_AUDIO_READING_MPEG_FRAMES_H_
#define FALTUNG_CLIENT_AUDIO_READING_MPEG_FRAMES_H_

#include <cstdint>
#include <optional>
#include <string>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/io/file_range.h"

namespace faltung::audio {

class MpegFrames {
 public:
  // The range must outlive it.
  explicit MpegFrames(FileRange& range) : range_(range) {}

  // Gives the next frame with its header, or nothing at the end.
  std::string Next();

  // Of the first frame, once there is one.
  const std::optional<MpegHeader>& format() const { return format_; }

  // After the end.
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
  int64_t free_format_bytes_ = 0;  // Without padding.
  bool is_damaged_ = false;
  bool is_truncated_ = false;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_MPEG_FRAMES_H_
