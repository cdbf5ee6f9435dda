#include "client/cli/track_input.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "client/audio/raw/sigmf.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// The type of the input's samples, if --format or the extension of an I/Q file gives one.
std::optional<audio::RawType> RawTypeOf(const ApplyOptions& options, const Track& track) {
  return options.raw_type ? options.raw_type : audio::IqTypeOf(track.input);
}

// Whether the input is known to have no header, from the flags and its name alone.
bool IsHeaderless(const ApplyOptions& options, const Track& track) {
  return RawTypeOf(options, track) || audio::SigmfPathsOf(track.input);
}

absl::StatusOr<audio::Destination> ChooseOutput(const ApplyOptions& options, const Track& track,
                                                std::optional<audio::SampleFormat> format) {
  using enum audio::Header;
  return audio::ChooseDestination(track.output, format,
                                  IsHeaderless(options, track) ? kNone : kWav);
}

// Opens an audio file, a SigMF recording, or samples that the flags or the file's name describe.
// Sets `file`, which must outlive the reader.
absl::StatusOr<std::unique_ptr<audio::AudioReader>> OpenReader(const ApplyOptions& options,
                                                               const Track& track,
                                                               audio::Precision precision,
                                                               std::unique_ptr<InputFile>& file) {
  const std::optional<audio::RawType> type = RawTypeOf(options, track);
  if (const auto paths = audio::SigmfPathsOf(track.input); paths && !type) {
    ASSIGN_OR_RETURN(audio::Recording recording, audio::OpenSigmf(*paths));
    audio::RawSignal& signal = recording.signal;
    signal.sample_rate_hz = options.raw_rate_hz.value_or(signal.sample_rate_hz);
    file = std::move(recording.file);
    return audio::AudioReader::OpenRaw(*file, std::move(signal), std::nullopt);
  }
  ASSIGN_OR_RETURN(file, InputFile::Open(track.input));
  if (type) {
    return audio::AudioReader::OpenRaw(
        *file,
        {.type = *type,
         .channel_count = std::max(type->is_iq ? 2 : 1, options.raw_channels),
         .sample_rate_hz = options.raw_rate_hz.value_or(0),
         .type_flag = "--format"},
        options.raw_type
            ? "Leave --format out; the format of the output is set with --output-format"
            : "Give it the extension of its format");
  }
  auto reader = audio::AudioReader::Open(*file, {precision, Notify});
  if (!HasMark(reader.status(), audio::kUnknownFormat)) return reader;
  return WithAdvice(reader.status(),
                    "If it has no header, describe it with --format, --channels and --rate.");
}

}  // namespace

absl::Status CheckTrackUsage(const ApplyOptions& options, const Track& track) {
  const std::optional<audio::RawType> type = RawTypeOf(options, track);
  if (options.raw_rate_hz && !IsHeaderless(options, track))
    return BadUsage("--rate requires --format, since it is for samples without a header");
  if (options.raw_channels > 0 && !type) return BadUsage("--channels requires --format");
  if (type && type->is_iq && options.raw_channels > 1 && options.raw_channels % 2 != 0)
    return BadUsage("--channels counts I and Q as two, so it must be even");
  if (type && track.input.ends_with(".sigmf-meta"))
    return BadUsage("{} describes its samples itself; leave --format out", track.input);
  if (options.peak_dbfs && !IsRegularFile(track.output)) {
    return BadUsage(
        "--peak needs a file as OUT, because the level is known only at the end. For a pipe, set "
        "the level with --wet");
  }
  if (options.has_many_files() && options.extension.empty() &&
      !ChooseOutput(options, track, {}).ok()) {
    return BadUsage(
        "{} is of a kind that cannot be written, so its output needs another extension, as in "
        "--ext {}",
        track.input, IsHeaderless(options, track) ? "cf32" : "flac");
  }
  return ChooseOutput(options, track, options.output_format).status();
}

absl::StatusOr<TrackInput> OpenTrack(const ApplyOptions& options, const Track& track) {
  using enum audio::Precision;
  RETURN_IF_ERROR(CheckTrackUsage(options, track));
  TrackInput input;
  audio::Destination& destination = input.destination;
  ASSIGN_OR_RETURN(destination, ChooseOutput(options, track, options.output_format));
  const bool needs_double = ReceivedFormat(destination.format) == audio::SampleFormat::kF64;
  const audio::Precision precision = options.keeps_input_format ? kExact
                                     : needs_double             ? kDouble
                                                                : kFloat;
  ASSIGN_OR_RETURN(input.reader, OpenReader(options, track, precision, input.file));
  if (options.keeps_input_format) {
    ASSIGN_OR_RETURN(destination, ChooseOutput(options, track, input.reader->stored_format()));
    if (!input.reader->stored_format() && !destination.is_lossy()) {
      NotifyOnce(Info("the input is lossy and has no sample format to keep, so the output is {}",
                      audio::NameOf(destination.format)));
    }
  }
  if (options.dither != audio::Dither::kNone && !audio::IsInteger(destination.format))
    NotifyOnce(Info("--dither is ignored, because the output's samples are not integers"));
  return input;
}

audio::SampleFormat ReceivedFormat(audio::SampleFormat written) {
  using enum audio::SampleFormat;
  return written == kF64 || written == kS32 ? kF64 : kF32;
}

}  // namespace faltung::cli
