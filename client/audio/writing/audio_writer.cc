#include "client/audio/writing/audio_writer.h"

#include <absl/strings/str_join.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cmath>
#include <map>
#include <utility>

#include "client/audio/raw/sigmf.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

const std::map<std::string, Container>& ContainersByExtension() {
  using enum Container;
  static const auto* const kContainers = new std::map<std::string, Container>{
      {".wav", kWav},       {".rf64", kRf64},  {".w64", kW64},    {".aif", kAiff},
      {".aiff", kAiff},     {".aifc", kAiff},  {".caf", kCaf},    {".au", kAu},
      {".flac", kFlac},     {".ogg", kVorbis}, {".oga", kVorbis}, {".opus", kOpus},
      {".mp3", kMpeg},      {".raw", kRaw},    {".pcm", kRaw},    {".bin", kRaw},
      {".dbl", kRaw},       {".cf32", kRaw},   {".cs16", kRaw},   {".sigmf-data", kRaw},
      {".sigmf-meta", kRaw}};
  return *kContainers;
}

bool IsIqExtension(const std::string& extension) {
  return extension == ".cf32" || extension == ".cs16";
}

// Notes the metadata for which a container has no place at all, apart from the channel layout.
void NoteWhatCannotFit(const Metadata& metadata, Container container, Losses& losses) {
  using enum Container;
  const bool has_id3 = container == kWav || container == kAiff || container == kMpeg;
  const bool has_pictures = has_id3 || container == kFlac || IsOgg(container);
  if (!metadata.tags.empty() && !has_pictures && container != kCaf) losses.emplace_back("the tags");
  if (!metadata.pictures.empty() && !has_pictures)
    losses.emplace_back(metadata.pictures.size() == 1 ? "the cover picture" : "the cover pictures");
  for (const NativeChunk& chunk : metadata.chunks) {
    const bool fits = chunk.container == kMpeg
                          ? has_id3
                          : chunk.container != kOther && chunk.container == container;
    if (!fits) losses.push_back(chunk.Describe());
  }
}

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
};

}  // namespace

absl::StatusOr<Destination> ChooseDestination(const std::string& path,
                                              std::optional<SampleFormat> requested,
                                              Header unnamed) {
  using enum SampleFormat;
  if (IsTerminal(path)) {
    return BadUsage(
        "{} is a terminal, and audio would garble it; name a file, or pipe the output to a player",
        path == "-" ? "standard output" : path);
  }
  const std::string extension = ExtensionOf(path);
  const auto& containers = ContainersByExtension();
  const auto found = containers.find(extension);
  if (found == containers.end() && !extension.empty()) {
    return BadUsage("cannot tell from {} what to write; end it in one of {}", path,
                    absl::StrJoin(containers, " ", [](std::string* out, const auto& known) {
                      *out += known.first;
                    }));
  }
  const Container fallback = unnamed == Header::kWav ? Container::kWav : Container::kRaw;
  const Container container = extension.empty() ? fallback : found->second;
  const bool is_flac = container == Container::kFlac;
  const SampleFormat usual = is_flac                ? kS24
                             : extension == ".dbl"  ? kF64
                             : extension == ".cs16" ? kS16
                                                    : kF32;
  const SampleFormat format = requested.value_or(usual);
  if (IsIqExtension(extension) && format != usual) {
    return BadUsage("a {} file cannot hold {}; leave --output-format out, or write a .raw",
                    extension, NameOf(format));
  }
  if (const std::optional<SigmfPaths> sigmf = SigmfPathsOf(path)) {
    if (format == kS24) return BadUsage("SigMF cannot hold s24; choose s16, s32, f32 or f64");
    return Destination{sigmf->data, Container::kSigmf, format};
  }
  if (is_flac && format != kS16 && format != kS24) {
    return BadUsage("FLAC cannot hold {}; choose s16 or s24, or write a .wav", NameOf(format));
  }
  return Destination{path, container, format};
}

absl::StatusOr<std::unique_ptr<AudioWriter>> AudioWriter::Create(
    const Destination& destination, int channel_count, double sample_rate_hz,
    std::optional<int64_t> max_frames, const Metadata& metadata, Length length) {
  if (destination.has_header() && sample_rate_hz == 0) {
    return BadUsage("the header of {} needs a sample rate; give one with --rate, or write .raw",
                    destination.path);
  }
  if (destination.has_header() && (sample_rate_hz > INT_MAX || std::fmod(sample_rate_hz, 1) != 0)) {
    return BadUsage(
        "the header of {} cannot hold the output's rate of {} Hz; write .raw or .sigmf-data",
        destination.path, sample_rate_hz);
  }
  if (const std::string extension = ExtensionOf(destination.path);
      IsIqExtension(extension) && channel_count % 2 != 0) {
    return BadUsage("a {} file holds pairs of I and Q, but the output has {}; write a .raw",
                    extension, Count(channel_count, "channel"));
  }
  ASSIGN_OR_RETURN(auto file, OutputFile::Create(destination.path));
  const Container container = destination.container;
  const bool can_stream = !destination.has_header() || container == Container::kWav;
  if (!can_stream && lseek(file->descriptor(), 0, SEEK_CUR) < 0) {
    return BadUsage("{} is a pipe, which takes WAV or raw samples only", file->name());
  }
  const bool is_wav =
      container == Container::kWav || container == Container::kRf64 || container == Container::kW64;
  auto writer = !destination.has_header() ? std::make_unique<RawWriter>()
                : is_wav                  ? NewWavWriter()
                                          : NewSoundFileWriter();
  writer->file_ = std::move(file);
  writer->container_ = container;
  writer->audio_ = {destination.format, channel_count, sample_rate_hz};
  writer->UpdateMetadata(metadata);
  RETURN_IF_ERROR(writer->Begin(max_frames, length));
  return writer;
}

absl::Status AudioWriter::Commit(Container holder) {
  RETURN_IF_ERROR(file_->Commit());
  NoteWhatCannotFit(metadata_, holder, losses_);
  Losses distinct;
  for (const std::string& loss : losses_) {
    if (std::ranges::count(distinct, loss) == 0) distinct.push_back(loss);
  }
  if (!distinct.empty()) {
    notices_.push_back(Info("{} cannot hold all of the input's metadata; dropped {}", file_->name(),
                            absl::StrJoin(distinct, ", ")));
  }
  return absl::OkStatus();
}

}  // namespace faltung::audio
