// Reads samples without a header, and passes on a pipe's frames as those arrive.

#include <algorithm>
#include <utility>

#include "client/audio/reading/decoder.h"
#include "client/lib/status.h"

namespace faltung::audio {
namespace {

class RawDecoder final : public Decoder {
 public:
  RawDecoder(InputFile& file, RawSignal signal, Part& part)
      : file_(file), signal_(std::move(signal)), part_(part) {
    part.audio = signal_.decoded();
    part.stored_format = part.audio.format;
    part.metadata = std::move(signal_.metadata);
    part.metadata.is_iq = signal_.type.is_iq;
    if (std::optional<int64_t> left = file.bytes_left()) {
      part.frame_count = 0;
      part.is_frame_count_exact = true;
      for (const Stretch& stretch : signal_.stretches) {
        *left -= std::min(*left, stretch.gap_bytes);
        const int64_t size = std::min(*left, stretch.data_bytes.value_or(*left));
        *left -= size;
        *part.frame_count += size / signal_.frame_bytes();
      }
    }
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const int64_t frame_bytes = signal_.frame_bytes();
    const int64_t wanted = max_frames * frame_bytes;
    for (; next_stretch_ < signal_.stretches.size(); ++next_stretch_) {
      auto& [gap, left] = signal_.stretches[next_stretch_];
      file_.Skip(std::exchange(gap, 0));
      stored_.resize(std::min(wanted, left.value_or(wanted)));
      ASSIGN_OR_RETURN(const int64_t size, file_.ReadAtLeast(frame_bytes, stored_));
      if (const int64_t whole = size - size % frame_bytes; whole > 0) {
        file_.Unread(std::span(stored_).subspan(whole, size - whole));
        if (left) *left -= whole;
        NoteWidth(std::span(stored_).first(whole));
        return signal_.type.Decode(std::span(stored_).first(whole), decoded_);
      }
      part_.is_truncated |= size > 0 || left > 0;
    }
    WarnOfWrongWidth();
    // What follows is a trailer or the rest of an archive, and no further part.
    file_.Skip(SIZE_MAX);
    return std::span<const std::byte>();
  }

 private:
  // s32 and s24_32 are easily confused, since programs call both of them 24-bit or 32-bit.
  void NoteWidth(std::span<const std::byte> samples) {
    const RawType& type = signal_.type;
    if (signal_.type_flag.empty() || type.sample_bytes != 4 || type.kind == RawType::Kind::kFloat)
      return;
    fit_in_24_bits_ = fit_in_24_bits_ && FitIn24Bits(samples);
    // Sound of 24 bits reaches into the third byte, or else it would be quiet in either format.
    for (size_t i = 2; !has_sound_ && i < samples.size(); i += 4)
      has_sound_ = samples[i] != std::byte{0} && samples[i] != std::byte{0xff};
  }

  void WarnOfWrongWidth() {
    const bool is_low_24 = signal_.type.kind == RawType::Kind::kLow24;
    if (is_low_24 && !fit_in_24_bits_) {
      part_.notices.push_back(
          Warning("{} has samples that use the top byte of 4, which was dropped; {} s32 keeps it",
                  file_.name(), signal_.type_flag));
    } else if (!is_low_24 && fit_in_24_bits_ && has_sound_) {
      part_.notices.push_back(
          Warning("all samples of {} fit in 24 bits. If they are 24 bits in the low bytes of 4, "
                  "give {} s24_32",
                  file_.name(), signal_.type_flag));
    }
  }

  InputFile& file_;
  RawSignal signal_;  // Its stretches shrink as they are read.
  Part& part_;
  size_t next_stretch_ = 0;
  bool fit_in_24_bits_ = true;
  bool has_sound_ = false;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

}  // namespace

std::unique_ptr<Decoder> OpenRawSamples(InputFile& file, RawSignal signal, Part& part) {
  return std::make_unique<RawDecoder>(file, std::move(signal), part);
}

}  // namespace faltung::audio
