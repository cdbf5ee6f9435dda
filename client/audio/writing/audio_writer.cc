#include "client/audio/writing/audio_writer.h"

#include <absl/strings/str_join.h>
#include <sndfile.h>
#include <unistd.h>

#include <climits>
#include <cmath>
#include <map>
#include <utility>

#include "client/audio/reading/sigmf.h"
#include "client/audio/writing/writers.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

const std::map<std::string, int>& ContainersByExtension() {
  constexpr int kVorbis = SF_FORMAT_OGG | SF_FORMAT_VORBIS;
  static const auto* const kContainers =
      new std::map<std::string, int>{{".wav", SF_FORMAT_WAV},
                                     {".rf64", SF_FORMAT_RF64},
                                     {".w64", SF_FORMAT_W64},
                                     {".aif", SF_FORMAT_AIFF},
                                     {".aiff", SF_FORMAT_AIFF},
                                     {".aifc", SF_FORMAT_AIFF},
                                     {".caf", SF_FORMAT_CAF},
                                     {".au", SF_FORMAT_AU},
                                     {".flac", SF_FORMAT_FLAC},
                                     {".ogg", kVorbis},
                                     {".oga", kVorbis},
                                     {".opus", SF_FORMAT_OGG | SF_FORMAT_OPUS},
                                     {".raw", SF_FORMAT_RAW},
                                     {".mp3", SF_FORMAT_MPEG | SF_FORMAT_MPEG_LAYER_III},
                                     {".pcm", SF_FORMAT_RAW},
                                     {".bin", SF_FORMAT_RAW},
                                     {".dbl", SF_FORMAT_RAW},
                                     {".cf32", SF_FORMAT_RAW},
                                     {".cs16", SF_FORMAT_RAW},
                                     {".sigmf-data", SF_FORMAT_RAW},
                                     {".sigmf-meta", SF_FORMAT_RAW}};
  return *kContainers;
}

bool IsIqExtension(const std::string& extension) {
  return extension == ".cf32" || extension == ".cs16";
}

}  // namespace

bool Destination::has_header() const { return container != SF_FORMAT_RAW; }

bool Destination::is_lossy() const { return (container & SF_FORMAT_SUBMASK) != 0; }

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
  const int fallback = unnamed == Header::kWav ? SF_FORMAT_WAV : SF_FORMAT_RAW;
  const int container = extension.empty() ? fallback : found->second;
  const bool is_flac = container == SF_FORMAT_FLAC;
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
    return Destination{sigmf->data, container, format};
  }
  if (is_flac && format != kS16 && format != kS24) {
    return BadUsage("FLAC cannot hold {}; choose s16 or s24, or write a .wav", NameOf(format));
  }
  return Destination{path, container, format};
}

absl::StatusOr<std::unique_ptr<AudioWriter>> AudioWriter::Create(
    const Destination& destination, int channel_count, double sample_rate_hz,
    std::optional<int64_t> max_frames, const Metadata& metadata, Length length) {
  const int container = destination.container;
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
  const AudioFormat audio = {destination.format, channel_count, sample_rate_hz};
  ASSIGN_OR_RETURN(auto file, OutputFile::Create(destination.path));
  const bool can_stream = container == SF_FORMAT_RAW || container == SF_FORMAT_WAV;
  if (!can_stream && lseek(file->descriptor(), 0, SEEK_CUR) < 0) {
    return BadUsage("{} is a pipe, which takes WAV or raw samples only", file->name());
  }
  const bool is_plain = can_stream || container == SF_FORMAT_RF64 || container == SF_FORMAT_W64;
  WriterSetup setup = {std::move(file), container, audio, metadata, max_frames, length};
  return is_plain ? CreatePlainWriter(std::move(setup)) : CreateSoundFileWriter(std::move(setup));
}

}  // namespace faltung::audio
