// Decodes FLAC with libFLAC. libsndfile takes only 8, 16 and 24 bits, and ffmpeg before version 6
// gives no samples and no error for 32.

#include <FLAC/stream_decoder.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "client/audio/reading/decoder.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

class FlacDecoder final : public Decoder {
 public:
  FlacDecoder(FileRange range, Part& part) : range_(std::move(range)), part_(part) {}

  absl::Status Open() {
    const bool is_open =
        decoder_ != nullptr &&
        FLAC__stream_decoder_init_stream(decoder_.get(), ReadBytes, nullptr, nullptr, nullptr,
                                         nullptr, TakeBlock, TakeInfo, NoteError,
                                         this) == FLAC__STREAM_DECODER_INIT_STATUS_OK &&
        FLAC__stream_decoder_process_until_end_of_metadata(decoder_.get()) != 0;
    RETURN_IF_ERROR(range_.status());
    if (!is_open || info_.sample_rate == 0) return Failure("its header is damaged or cut short");
    using enum SampleFormat;
    const uint32_t bits = info_.bits_per_sample;
    part_.audio = {bits <= 16   ? kS16
                   : bits <= 24 ? kS24
                                : kS32,
                   static_cast<int>(info_.channels), static_cast<double>(info_.sample_rate)};
    part_.stored_format = part_.audio.format;
    part_.is_frame_count_exact = part_.frame_count.has_value();
    return absl::OkStatus();
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    const size_t wanted = max_frames * part_.audio.frame_bytes();
    decoded_.erase(decoded_.begin(), decoded_.begin() + given_bytes_);
    while (decoded_.size() < wanted && State() < FLAC__STREAM_DECODER_END_OF_STREAM &&
           FLAC__stream_decoder_process_single(decoder_.get()) != 0) {
    }
    RETURN_IF_ERROR(range_.status());
    if (decoded_.empty()) RETURN_IF_ERROR(CheckEnd());
    given_bytes_ = static_cast<int64_t>(std::min(wanted, decoded_.size()));
    return std::span<const std::byte>(decoded_).first(given_bytes_);
  }

 private:
  using Handle = FLAC__StreamDecoder;

  static FLAC__StreamDecoderReadStatus ReadBytes(const Handle* /*handle*/, FLAC__byte* out,
                                                 size_t* size, void* self) {
    *size = static_cast<FlacDecoder*>(self)->range_.ReadNext(out, static_cast<int64_t>(*size));
    return *size > 0 ? FLAC__STREAM_DECODER_READ_STATUS_CONTINUE
                     : FLAC__STREAM_DECODER_READ_STATUS_END_OF_STREAM;
  }

  static void TakeInfo(const Handle* /*handle*/, const FLAC__StreamMetadata* block, void* self) {
    static_cast<FlacDecoder*>(self)->info_ = block->data.stream_info;
  }

  static void NoteError(const Handle* /*handle*/, FLAC__StreamDecoderErrorStatus /*error*/,
                        void* self) {
    static_cast<FlacDecoder*>(self)->has_met_error_ = true;
  }

  static FLAC__StreamDecoderWriteStatus TakeBlock(const Handle* /*handle*/,
                                                  const FLAC__Frame* block,
                                                  const FLAC__int32* const* channels, void* self) {
    return static_cast<FlacDecoder*>(self)->Append(block->header, channels)
               ? FLAC__STREAM_DECODER_WRITE_STATUS_CONTINUE
               : FLAC__STREAM_DECODER_WRITE_STATUS_ABORT;
  }

  // Gives false for a block that follows damage, which libFLAC would fill with silence, and for one
  // that is not in the format which the file's header states.
  bool Append(const FLAC__FrameHeader& block, const FLAC__int32* const* channels) {
    if (has_met_error_ || block.channels != info_.channels ||
        block.bits_per_sample != info_.bits_per_sample)
      return false;
    frames_decoded_ += block.blocksize;
    const size_t size = BytesPerSample(part_.audio.format);
    const size_t shift = 8 * size - block.bits_per_sample;
    size_t at = decoded_.size();
    // Each sample is stored as four bytes, of which the next overwrites those that are spare.
    decoded_.resize(at + size * block.blocksize * block.channels + sizeof(uint32_t));
    std::byte* const out = decoded_.data();
    for (uint32_t n = 0; n < block.blocksize; ++n) {
      for (uint32_t c = 0; c < block.channels; ++c, at += size) {
        const uint32_t sample = static_cast<uint32_t>(channels[c][n]) << shift;
        std::memcpy(out + at, &sample, sizeof(sample));
      }
    }
    decoded_.resize(at);
    return true;
  }

  absl::Status CheckEnd() {
    const bool is_short = frames_decoded_ < part_.frame_count.value_or(0);
    if (State() != FLAC__STREAM_DECODER_END_OF_STREAM)
      return Failure("it is damaged after " + Count(frames_decoded_, "frame"));
    if (is_short || (has_met_error_ && !part_.frame_count)) {
      part_.is_truncated = true;
    } else if (has_met_error_) {
      part_.notices.push_back(
          Warning("{} has data after its last frame, which was left out", range_.name()));
    }
    return absl::OkStatus();
  }

  FLAC__StreamDecoderState State() const { return FLAC__stream_decoder_get_state(decoder_.get()); }

  absl::Status Failure(std::string_view reason) const {
    return CannotDecode(range_.name(), part_.format, reason);
  }

  FileRange range_;
  Part& part_;
  std::unique_ptr<Handle, decltype(&FLAC__stream_decoder_delete)> decoder_{
      FLAC__stream_decoder_new(), FLAC__stream_decoder_delete};
  FLAC__StreamMetadata_StreamInfo info_{};
  std::vector<std::byte> decoded_;
  int64_t given_bytes_ = 0;  // Bytes at the front of decoded_ that the last Read returned.
  int64_t frames_decoded_ = 0;
  bool has_met_error_ = false;
};

}  // namespace

DecoderOr OpenFlac(FileRange range, Part& part) {
  auto decoder = std::make_unique<FlacDecoder>(std::move(range), part);
  RETURN_IF_ERROR(decoder->Open());
  return decoder;
}

}  // namespace faltung::audio
