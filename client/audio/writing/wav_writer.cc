// Writes WAV, RF64 and Wave64, with a header that strict readers accept. The samples go into
// the file as they are given, so a WAV can also go to a pipe.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <string_view>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/bytes.h"
#include "client/audio/io/file_range.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/writing/audio_writer.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

constexpr int64_t kUnknownSize = 0xffffffff;

std::string MakeFormatChunk(const AudioFormat& audio, const ChannelLayout& layout) {
  const int codec = IsInteger(audio.format) ? kWavInteger : kWavFloat;
  const auto rate = static_cast<int64_t>(audio.sample_rate_hz);
  const std::string bits = ToBytes(int64_t{8} * BytesPerSample(audio.format), 2);
  const std::string body = ToBytes(layout.is_stated() ? kWavExtensible : codec, 2) +
                           ToBytes(audio.channel_count, 2) + ToBytes(rate, 4) +
                           ToBytes(rate * audio.frame_bytes(), 4) +
                           ToBytes(audio.frame_bytes(), 2) + bits;
  if (layout.is_stated()) return body + ToBytes(22, 2) + bits + MakeWavLayout(layout, codec);
  // Floats need the size of an extension, even if there is none.
  return codec == kWavFloat ? body + ToBytes(0, 2) : body;
}

class WavWriter final : public AudioWriter {
 public:
  absl::Status Write(std::span<const std::byte> frames) override {
    data_bytes_ += std::ssize(frames);
    if (stated_bytes_ && data_bytes_ > *stated_bytes_) {
      return BadInput(
          "the input is longer than it said, but the header with its length has gone to {}; write "
          "to a file",
          file_->name());
    }
    return file_->Write(frames);
  }

  absl::Status Finish() override {
    const std::vector<NativeChunk> chunks = MakeAllChunks();
    RETURN_IF_ERROR(can_rewrite_ ? FinishFile(chunks) : FinishPipe(chunks));
    return Commit(Syntax().container);
  }

 private:
  absl::Status Begin(std::optional<int64_t> max_frames, Length length) override {
    start_ = lseek(file_->descriptor(), 0, SEEK_CUR);
    // Standard output may be a file after all, and then it gets the true length.
    can_rewrite_ = start_ >= 0 && (fcntl(file_->descriptor(), F_GETFL) & O_APPEND) == 0;
    layout_ = metadata_.layout;
    chunks_ = MakeAllChunks();
    if (!can_rewrite_ && max_frames && length == Length::kExact)
      SetSizes(*max_frames * audio_.frame_bytes());
    const bool may_be_long = !max_frames || *max_frames > INT32_MAX / audio_.frame_bytes();
    has_room_for_long_sizes_ =
        container_ == Container::kRf64 || (can_rewrite_ ? may_be_long : IsLong());
    const std::string header = MakeHeader();
    header_bytes_ = std::ssize(header);
    return file_->Write(header);
  }

  std::vector<NativeChunk> MakeAllChunks() {
    if (is_w64()) return {};
    return MakeChunks(metadata_, Container::kWav, losses_);
  }

  void SetSizes(int64_t data_bytes) {
    stated_bytes_ = data_bytes;
    // libsndfile would read the padding at the end of a Wave64 as samples.
    trailer_bytes_ = is_w64() ? 0 : data_bytes % 2;
  }

  absl::Status FinishPipe(const std::vector<NativeChunk>& chunks) {
    if (chunks != chunks_)
      losses_.emplace_back("what came after the input's samples, too late for a pipe");
    // Where the header has no length, a reader would take the padding for the start of a sample.
    if (stated_bytes_ != data_bytes_) return absl::OkStatus();
    return file_->Write(std::string(trailer_bytes_, '\0'));
  }

  absl::Status FinishFile(const std::vector<NativeChunk>& chunks) {
    // Chunks that are new since Begin go after the samples, and those that they replace become
    // JUNK.
    SetSizes(data_bytes_);
    std::string trailer(trailer_bytes_, '\0');
    for (const NativeChunk& chunk : chunks) {
      if (std::ranges::count(chunks_, chunk) == 0)
        trailer += MakeChunk(Syntax(), chunk.id, chunk.body);
    }
    for (NativeChunk& chunk : chunks_) {
      if (std::ranges::count(chunks, chunk) == 0) chunk.id = "JUNK";
    }
    trailer_bytes_ = std::ssize(trailer);
    RETURN_IF_ERROR(file_->Write(trailer));

    if (!is_w64() && !has_room_for_long_sizes_ && IsLong()) {
      // The input was longer than it said. A longer header moves the samples, which we can read
      // back only from a file of our own.
      if (file_->is_new_file()) {
        has_room_for_long_sizes_ = true;
      } else {
        notices_.push_back(Warning(
            "the header of {} has no room for its length, so some programs will stop at 4 GiB",
            file_->name()));
      }
    }
    FileRange range(file_->descriptor(), file_->name(), start_,
                    header_bytes_ + data_bytes_ + trailer_bytes_);
    range.Replace(0, header_bytes_, MakeHeader());
    return range.status();
  }

  // Whether the sizes need more than 32 bits.
  bool IsLong() const {
    int64_t bytes = stated_bytes_.value_or(0) + trailer_bytes_;
    for (const NativeChunk& chunk : chunks_) bytes += std::ssize(chunk.body) + 9;
    // Readers take the last sizes below the limit for placeholders.
    return bytes > kUnknownSize - 0x20000;
  }

  std::string MakeHeader() const {
    const ChunkSyntax syntax = Syntax();
    const bool is_rf64 = container_ == Container::kRf64 || (has_room_for_long_sizes_ && IsLong());
    const bool states_sizes = is_w64() || (stated_bytes_ && !is_rf64 && !IsLong());
    const int64_t size = stated_bytes_.value_or(0);
    const int64_t frames = size / audio_.frame_bytes();

    std::string body = MakeChunk(syntax, "fmt ", MakeFormatChunk(audio_, layout_));
    if (!IsInteger(audio_.format) && (stated_bytes_ || can_rewrite_)) {
      body += MakeChunk(syntax, "fact",
                        ToBytes(states_sizes ? frames : kUnknownSize, syntax.size_bytes));
    }
    for (const NativeChunk& chunk : chunks_) body += MakeChunk(syntax, chunk.id, chunk.body);
    body += MakeChunkHeader(syntax, "data", states_sizes ? size : kUnknownSize);
    const int64_t rest = std::ssize(body) + size + trailer_bytes_;

    if (is_w64()) {
      return std::string("riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb\x04\xc1\0\0"sv) +
             ToBytes(40 + rest, 8) + MakeChunkHeader(syntax, "wave", 0).substr(0, syntax.id_bytes) +
             body;
    }
    constexpr int64_t kLongSizesBytes = 28;
    const int64_t whole = 4 + (has_room_for_long_sizes_ ? 8 + kLongSizesBytes : 0) + rest;
    std::string start =
        MakeChunkHeader(syntax, is_rf64 ? "RF64" : "RIFF", states_sizes ? whole : kUnknownSize) +
        "WAVE";
    if (is_rf64) {
      start += MakeChunk(syntax, "ds64",
                         ToBytes(whole, 8) + ToBytes(size, 8) + ToBytes(frames, 8) + ToBytes(0, 4));
    } else if (has_room_for_long_sizes_) {
      start += MakeChunk(syntax, "JUNK", std::string(kLongSizesBytes, '\0'));
    }
    return start + body;
  }

  bool is_w64() const { return container_ == Container::kW64; }
  ChunkSyntax Syntax() const { return SyntaxOf(is_w64() ? Container::kW64 : Container::kWav); }

  off_t start_ = 0;  // Where the header starts in the file. Negative for a pipe.
  // Whether Finish can write the header again. Such a header keeps its size when the sizes are set.
  bool can_rewrite_ = false;
  bool has_room_for_long_sizes_ = false;  // Whether the header is RF64, or can become so in place.
  ChannelLayout layout_;  // The layout as Begin found it, which sets the size of the header.
  std::vector<NativeChunk> chunks_;      // Those that go before the samples.
  std::optional<int64_t> stated_bytes_;  // If unset, the samples reach to the end of the file.
  int64_t trailer_bytes_ = 0;            // The size of the padding and chunks after the samples.
  int64_t header_bytes_ = 0;             // The size of the header as Begin wrote it.
};

}  // namespace

std::unique_ptr<AudioWriter> NewWavWriter() { return std::make_unique<WavWriter>(); }

}  // namespace faltung::audio
