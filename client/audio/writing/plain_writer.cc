// The writers that put samples into the file as they are given, and so can also write to a pipe.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/file_range.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/raw/sigmf.h"
#include "client/audio/writing/audio_writer.h"
#include "client/audio/writing/wav_header.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

// Samples alone. Those of a SigMF recording get their description in a second file.
class RawWriter final : public AudioWriter {
 public:
  absl::Status Write(std::span<const std::byte> frames) override {
    data_bytes_ += std::ssize(frames);
    return file_->Write(frames);
  }

  absl::Status Finish() override {
    if (metadata_.layout.is_stated()) losses_.emplace_back("the channel layout");
    RETURN_IF_ERROR(Commit(container_));
    const std::optional<SigmfPaths> sigmf = SigmfPathsOf(file_->name());
    if (!sigmf) return absl::OkStatus();
    return WriteTextFile(sigmf->meta,
                         DescribeAsSigmf(audio_, data_bytes_ / audio_.frame_bytes(), metadata_));
  }

 private:
  absl::Status Begin(std::optional<int64_t> /*max_frames*/, Length /*length*/) override {
    return absl::OkStatus();
  }
};

class WavWriter final : public AudioWriter {
 public:
  absl::Status Write(std::span<const std::byte> frames) override {
    data_bytes_ += std::ssize(frames);
    if (header_.data_bytes && data_bytes_ > *header_.data_bytes) {
      return BadInput(
          "the input is longer than it said, but the header with its length has gone to {}; write "
          "to a file",
          file_->name());
    }
    return file_->Write(frames);
  }

  absl::Status Finish() override {
    const std::vector<NativeChunk> chunks = MakeAllChunks();
    RETURN_IF_ERROR(header_.is_final ? FinishPipe(chunks) : FinishFile(chunks));
    return Commit(syntax_.container);
  }

 private:
  absl::Status Begin(std::optional<int64_t> max_frames, Length length) override {
    using enum WavHeader::Form;
    syntax_ = SyntaxOf(container_ == Container::kW64 ? Container::kW64 : Container::kWav);
    start_ = lseek(file_->descriptor(), 0, SEEK_CUR);
    // Standard output may be a file after all, and then it gets the true length.
    const bool can_rewrite = start_ >= 0 && (fcntl(file_->descriptor(), F_GETFL) & O_APPEND) == 0;
    header_ = {.audio = audio_,
               .layout = metadata_.layout,
               .chunks = MakeAllChunks(),
               .is_final = !can_rewrite};
    if (header_.is_final && max_frames && length == Length::kExact)
      SetSizes(*max_frames * audio_.frame_bytes());
    const bool may_be_long = !max_frames || *max_frames > INT32_MAX / audio_.frame_bytes();
    if (can_rewrite ? may_be_long : header_.is_long()) header_.form = kGrowable;
    if (container_ == Container::kRf64) header_.form = kRf64;
    if (container_ == Container::kW64) header_.form = kW64;
    const std::string header = header_.Render();
    header_bytes_ = std::ssize(header);
    return file_->Write(header);
  }

  std::vector<NativeChunk> MakeAllChunks() {
    if (container_ == Container::kW64) return {};
    return MakeChunks(metadata_, Container::kWav, losses_);
  }

  void SetSizes(int64_t data_bytes) {
    header_.data_bytes = data_bytes;
    // libsndfile would read the padding at the end of a Wave64 as samples.
    header_.trailer_bytes = container_ == Container::kW64 ? 0 : data_bytes % 2;
  }

  absl::Status FinishPipe(const std::vector<NativeChunk>& chunks) {
    if (chunks != header_.chunks)
      losses_.emplace_back("what came after the input's samples, too late for a pipe");
    // Where the header has no length, a reader would take the padding for the start of a sample.
    if (header_.data_bytes != data_bytes_) return absl::OkStatus();
    return file_->Write(std::string(header_.trailer_bytes, '\0'));
  }

  absl::Status FinishFile(const std::vector<NativeChunk>& chunks) {
    // Chunks that are new since Begin go after the samples, and those that they replace become
    // JUNK.
    SetSizes(data_bytes_);
    std::string trailer(header_.trailer_bytes, '\0');
    for (const NativeChunk& chunk : chunks) {
      if (std::count(header_.chunks.begin(), header_.chunks.end(), chunk) == 0)
        trailer += MakeChunk(syntax_, chunk.id, chunk.body);
    }
    for (NativeChunk& chunk : header_.chunks) {
      if (std::count(chunks.begin(), chunks.end(), chunk) == 0) chunk.id = "JUNK";
    }
    header_.trailer_bytes = std::ssize(trailer);
    RETURN_IF_ERROR(file_->Write(trailer));

    if (header_.form == WavHeader::Form::kShort && header_.is_long()) {
      // The input was longer than it said. A longer header moves the samples, which we can read
      // back only from a file of our own.
      if (file_->is_new_file()) {
        header_.form = WavHeader::Form::kRf64;
      } else {
        notices_.push_back(Warning(
            "the header of {} has no room for its length, so some programs will stop at 4 GiB",
            file_->name()));
      }
    }
    FileRange range(file_->descriptor(), file_->name(), start_,
                    header_bytes_ + data_bytes_ + header_.trailer_bytes);
    range.Replace(0, header_bytes_, header_.Render());
    return range.status();
  }

  ChunkSyntax syntax_;
  off_t start_ = 0;  // Where the header starts in the file. Negative for a pipe.
  WavHeader header_;
  int64_t header_bytes_ = 0;  // The size of the header as Begin wrote it.
};

}  // namespace

std::unique_ptr<AudioWriter> NewRawWriter() { return std::make_unique<RawWriter>(); }
std::unique_ptr<AudioWriter> NewWavWriter() { return std::make_unique<WavWriter>(); }

}  // namespace faltung::audio
