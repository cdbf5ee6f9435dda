#include <fcntl.h>
#include <sndfile.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <utility>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/file_range.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/reading/sigmf.h"
#include "client/audio/writing/wav_header.h"
#include "client/audio/writing/writers.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

// Samples alone. Those of a SigMF recording get their description in a second file.
class RawWriter final : public AudioWriter {
 public:
  explicit RawWriter(WriterSetup setup)
      : AudioWriter(setup.audio, setup.metadata), file_(std::move(setup.file)) {}

  absl::Status Write(std::span<const std::byte> frames) override {
    frame_count_ += std::ssize(frames) / audio().frame_bytes();
    return file_->Write(frames);
  }

  absl::Status Finish() override {
    RETURN_IF_ERROR(file_->Commit());
    const std::optional<SigmfPaths> sigmf = SigmfPathsOf(file_->name());
    if (sigmf) {
      RETURN_IF_ERROR(
          WriteTextFile(sigmf->meta, DescribeAsSigmf(audio(), frame_count_, metadata())));
    }
    Losses losses;
    if (metadata().layout.is_stated()) losses.Add("the channel layout");
    NoteWhatCannotFit(metadata(), sigmf ? Container::kSigmf : Container::kOther, losses);
    losses.Report(file_->name());
    return absl::OkStatus();
  }

 private:
  std::unique_ptr<OutputFile> file_;
  int64_t frame_count_ = 0;
};

class WavWriter final : public AudioWriter {
 public:
  explicit WavWriter(WriterSetup setup)
      : AudioWriter(setup.audio, setup.metadata),
        file_(std::move(setup.file)),
        start_(lseek(file_->descriptor(), 0, SEEK_CUR)),
        container_(setup.container == SF_FORMAT_W64 ? Container::kW64 : Container::kWav) {
    using enum WavHeader::Form;
    // Standard output may be a file after all, and then it gets the true length.
    const bool can_rewrite = start_ >= 0 && (fcntl(file_->descriptor(), F_GETFL) & O_APPEND) == 0;
    header_ = {.audio = audio(),
               .layout = metadata().layout,
               .chunks = MakeAllChunks(),
               .is_final = !can_rewrite};
    if (header_.is_final && setup.max_frames && setup.length == Length::kExact)
      SetSizes(*setup.max_frames * audio().frame_bytes());
    const bool may_be_long =
        !setup.max_frames || *setup.max_frames > INT32_MAX / audio().frame_bytes();
    if (can_rewrite ? may_be_long : header_.is_long()) header_.form = kGrowable;
    if (setup.container == SF_FORMAT_RF64) header_.form = kRf64;
    if (setup.container == SF_FORMAT_W64) header_.form = kW64;
  }

  absl::Status Begin() {
    const std::string header = header_.Render();
    header_bytes_ = std::ssize(header);
    return file_->Write(header);
  }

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
    RETURN_IF_ERROR(file_->Commit());
    NoteWhatCannotFit(metadata(), container_, losses_);
    losses_.Report(file_->name());
    return absl::OkStatus();
  }

 private:
  std::vector<NativeChunk> MakeAllChunks() {
    return container_ == Container::kWav ? MakeChunks(metadata(), container_, losses_)
                                         : std::vector<NativeChunk>();
  }

  void SetSizes(int64_t data_bytes) {
    header_.data_bytes = data_bytes;
    // libsndfile would read the padding at the end of a Wave64 as samples.
    header_.trailer_bytes = container_ == Container::kWav ? data_bytes % 2 : 0;
  }

  absl::Status FinishPipe(const std::vector<NativeChunk>& chunks) {
    if (chunks != header_.chunks)
      losses_.Add("what came after the input's samples, too late for a pipe");
    // Where the header has no length, a reader would take the padding for the start of a sample.
    if (header_.data_bytes != data_bytes_) return absl::OkStatus();
    return file_->Write(std::string(header_.trailer_bytes, '\0'));
  }

  absl::Status FinishFile(const std::vector<NativeChunk>& chunks) {
    // What has come since the header goes after the samples, and blanks what it replaces.
    SetSizes(data_bytes_);
    std::string trailer(header_.trailer_bytes, '\0');
    for (const NativeChunk& chunk : chunks) {
      if (std::count(header_.chunks.begin(), header_.chunks.end(), chunk) == 0)
        trailer += MakeChunk(SyntaxOf(container_), chunk.id, chunk.body);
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
        Notify(
            fmt::format("warning: the header of {} has no room for its length, so some programs "
                        "will stop at 4 GiB",
                        file_->name()));
      }
    }
    FileRange range(file_->descriptor(), file_->name(), start_,
                    header_bytes_ + data_bytes_ + header_.trailer_bytes);
    range.Replace(0, header_bytes_, header_.Render());
    return range.status();
  }

  std::unique_ptr<OutputFile> file_;
  off_t start_;
  Container container_;
  Losses losses_;
  WavHeader header_;
  int64_t header_bytes_ = 0;
  int64_t data_bytes_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<AudioWriter>> CreatePlainWriter(WriterSetup setup) {
  if (setup.container == SF_FORMAT_RAW) return std::make_unique<RawWriter>(std::move(setup));
  auto writer = std::make_unique<WavWriter>(std::move(setup));
  RETURN_IF_ERROR(writer->Begin());
  return writer;
}

}  // namespace faltung::audio
