#include "client/cli/apply.h"

#include <algorithm>
#include <bit>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/raw/sigmf.h"
#include "client/audio/reading/audio_reader.h"
#include "client/audio/writing/audio_writer.h"
#include "client/cli/job_filters.h"
#include "client/cli/private_server.h"
#include "client/cli/signal_output.h"
#include "client/cli/switch_schedule.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

using audio::SampleFormat;

// Large enough for the cheapest plans, and small enough to stay in the cache along the way.
constexpr int64_t kDefaultChunkBytes = 512 << 10;

v1::SampleFormat ToProto(SampleFormat format) {
  const std::map<SampleFormat, v1::SampleFormat> formats = {
      {SampleFormat::kF32, v1::SAMPLE_FORMAT_F32},
      {SampleFormat::kF64, v1::SAMPLE_FORMAT_F64},
      {SampleFormat::kS16, v1::SAMPLE_FORMAT_S16},
      {SampleFormat::kS24, v1::SAMPLE_FORMAT_S24},
      {SampleFormat::kS32, v1::SAMPLE_FORMAT_S32}};
  return formats.at(format);
}

// The type of IN's samples, if --format or the extension of an I/Q file gives one.
std::optional<audio::RawType> RawTypeOf(const ApplyOptions& options) {
  const std::string extension = ExtensionOf(options.input);
  if (options.raw_type || extension.empty()) return options.raw_type;
  const auto found = audio::RawTypesByName().find(extension.substr(1));
  if (found == audio::RawTypesByName().end() || !found->second.is_iq) return std::nullopt;
  return found->second;
}

// Whether IN is known to have no header, from the flags and its name alone.
bool IsHeaderless(const ApplyOptions& options) {
  return RawTypeOf(options) || audio::SigmfPathsOf(options.input);
}

// Opens IN: an audio file, a SigMF recording, or samples that the flags or the file's name
// describe. Sets `file`, which must outlive the reader.
absl::StatusOr<std::unique_ptr<audio::AudioReader>> OpenInput(const ApplyOptions& options,
                                                              audio::Precision precision,
                                                              std::unique_ptr<InputFile>& file) {
  const std::optional<audio::RawType> type = RawTypeOf(options);
  if (const auto paths = audio::SigmfPathsOf(options.input); paths && !type) {
    ASSIGN_OR_RETURN(audio::Recording recording, audio::OpenSigmf(*paths));
    audio::RawSignal& signal = recording.signal;
    signal.sample_rate_hz = options.raw_rate_hz.value_or(signal.sample_rate_hz);
    file = std::move(recording.file);
    return audio::AudioReader::OpenRaw(*file, std::move(signal), std::nullopt);
  }
  ASSIGN_OR_RETURN(file, InputFile::Open(options.input));
  if (type) {
    const int channel_count = std::max(type->is_iq ? 2 : 1, options.raw_channels);
    return audio::AudioReader::OpenRaw(
        *file, {*type, channel_count, options.raw_rate_hz.value_or(0)},
        options.raw_type
            ? "Leave --format out; the format of the output is set with --output-format"
            : "Give it the extension of its format");
  }
  auto reader = audio::AudioReader::Open(*file, {precision, Notify});
  if (!absl::IsUnimplemented(reader.status())) return reader;
  return WithAdvice(reader.status(),
                    "If it has no header, describe it with --format, --channels and --rate.");
}

absl::StatusOr<audio::Destination> ChooseOutput(const ApplyOptions& options,
                                                std::optional<SampleFormat> format) {
  return audio::ChooseDestination(
      options.output, format, IsHeaderless(options) ? audio::Header::kNone : audio::Header::kWav);
}

absl::StatusOr<audio::Destination> ChooseOutputFor(const audio::AudioReader& reader,
                                                   const ApplyOptions& options) {
  ASSIGN_OR_RETURN(audio::Destination destination,
                   ChooseOutput(options, options.keeps_input_format ? reader.stored_format()
                                                                    : options.output_format));
  if (options.keeps_input_format && !reader.stored_format() && !destination.is_lossy()) {
    Notify(Info("the input is lossy and has no sample format to keep, so the output is {}",
                audio::NameOf(destination.format)));
  }
  if (options.dither != audio::Dither::kNone && !audio::IsInteger(destination.format)) {
    Notify(Info("--dither is ignored, because the output's samples are not integers"));
  }
  return destination;
}

// The first flag that has no meaning at another rate, if any.
const char* FlagAgainstRateChange(const ApplyOptions& options) {
  if (options.mode == v1::OUTPUT_MODE_VALID) return "--mode valid";
  if (options.alignment == v1::ALIGNMENT_PEAK) return "--align peak";
  if (options.dry_gain != 0) return "--dry";
  if (!options.switches.empty()) return "--switch";
  return options.framing.window_size() > 0 ? "--window-size" : nullptr;
}

// Finds flags that contradict each other or the names of the files, without a server or any
// reading.
absl::Status CheckUsage(const ApplyOptions& options) {
  if (std::ranges::count(options.source.files, "-") > 0 && options.input == "-") {
    return BadUsage("IR and IN cannot both be standard input");
  }
  const std::optional<audio::RawType> type = RawTypeOf(options);
  if (options.raw_rate_hz && !IsHeaderless(options))
    return BadUsage("--rate requires --format, since it is for samples without a header");
  if (options.raw_channels > 0 && !type) return BadUsage("--channels requires --format");
  if (type && type->is_iq && options.raw_channels > 1 && options.raw_channels % 2 != 0) {
    return BadUsage("--channels counts I and Q as two, so it must be even");
  }
  if (type && options.input.ends_with(".sigmf-meta")) {
    return BadUsage("{} describes its samples itself; leave --format out", options.input);
  }
  if (const char* flag = FlagAgainstRateChange(options);
      flag != nullptr && options.changes_rate()) {
    return BadUsage("{} cannot be combined with --up or --down", flag);
  }
  if (options.mode != v1::OUTPUT_MODE_FULL && options.mode != v1::OUTPUT_MODE_CAUSAL) {
    if (!options.switches.empty()) return BadUsage("--switch needs --mode full or causal");
    if (options.alignment == v1::ALIGNMENT_PEAK) {
      return BadUsage("--align peak needs --mode full or causal");
    }
  }
  if (options.peak_dbfs && !IsRegularFile(options.output)) {
    return BadUsage(
        "--peak needs a file as OUT, because the level is known only at the end. For a pipe, set "
        "the level with --wet");
  }
  return ChooseOutput(options, options.output_format).status();
}

// Sets all fields but the filter and the history.
v1::StreamConfig MakeConfig(const ApplyOptions& options, const audio::AudioFormat& audio,
                            SampleFormat received) {
  v1::StreamConfig config;
  config.set_channel_count(audio.channel_count);
  config.set_sample_rate_hz(audio.sample_rate_hz);
  config.set_resample_filter(!options.changes_rate());
  config.set_up_factor(options.up_factor);
  config.set_down_factor(options.down_factor);
  config.set_input_format(ToProto(audio.format));
  config.set_output_format(ToProto(received));
  config.set_mode(options.mode);
  config.set_alignment(options.alignment);
  config.set_wet_gain(options.wet_gain);
  config.set_dry_gain(options.dry_gain);
  config.set_skip_frame_count(options.skip_frames);
  if (options.framing.window_size() > 0) *config.mutable_framing() = options.framing;
  return config;
}

// The options must have passed CheckUsage.
absl::Status RunJob(const Client& client, const ApplyOptions& options, SwitchTargets targets) {
  ASSIGN_OR_RETURN(const audio::Destination asked, ChooseOutput(options, options.output_format));
  using enum audio::Precision;
  const audio::Precision precision = options.keeps_input_format                           ? kExact
                                     : ReceivedFormat(asked.format) == SampleFormat::kF64 ? kDouble
                                                                                          : kFloat;
  std::unique_ptr<InputFile> file;
  ASSIGN_OR_RETURN(const auto reader, OpenInput(options, precision, file));
  const audio::AudioFormat& audio = reader->audio();
  ASSIGN_OR_RETURN(const audio::Destination destination, ChooseOutputFor(*reader, options));
  v1::StreamConfig config = MakeConfig(options, audio, ReceivedFormat(destination.format));
  const int64_t chunk_frames =
      options.chunk_frames > 0
          ? options.chunk_frames
          : static_cast<int64_t>(std::bit_ceil<uint64_t>(kDefaultChunkBytes / audio.frame_bytes()));
  // The chunks from a pipe may have any size, so there is no hint to give.
  if (file->bytes_left() || options.chunk_frames > 0) config.set_chunk_frames_hint(chunk_frames);

  ASSIGN_OR_RETURN(std::vector<ScheduledSwitch> switches,
                   ChooseFilters(client, options, targets, file->name(), *reader, config));

  SignalOutput output(options, destination, *reader);
  std::vector<int64_t> switch_starts;
  const StreamHandlers handlers = {
      .on_samples = [&](Samples samples) { return output.Take(samples.bytes); },
      .on_switch =
          [&](const v1::StreamInfo& info) {
            switch_starts.push_back(info.start_frame_index());
            return absl::OkStatus();
          },
      .on_resume = [&](const absl::Status& loss) { return output.NoteResume(loss); }};
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, handlers));
  RETURN_IF_ERROR(output.Open(stream.info()));

  SwitchSchedule schedule(stream, options, std::move(switches), audio.frame_bytes());
  while (true) {
    ASSIGN_OR_RETURN(const std::span<const std::byte> chunk, reader->Read(chunk_frames));
    if (chunk.empty()) break;
    RETURN_IF_ERROR(schedule.Send(chunk));
  }
  output.DropLast(schedule.padding_frames());
  RETURN_IF_ERROR(schedule.SendPadding());
  RETURN_IF_ERROR(stream.Finish().status());
  RETURN_IF_ERROR(output.Finish());

  for (const Notice& notice : reader->notices()) Notify(notice);
  if (reader->is_truncated()) {
    Notify(Warning("{} is truncated; it ends after {}", file->name(),
                   Count(schedule.input_frames(), "frame")));
  }
  schedule.WarnOfSilentSwitches(switch_starts);
  return absl::OkStatus();
}

}  // namespace

absl::Status Apply(const Client& client, const ApplyOptions& options) {
  RETURN_IF_ERROR(CheckUsage(options));
  absl::Status status = RunJob(client, options, SwitchTargets::kRegistered);
  if (!options.has_filter_files() || !IsServerTooOld(status)) return status;
  return WithAdvice(status, "Until then, use filter add and apply.");
}

absl::Status ConvolvePrivately(const ApplyOptions& options) {
  RETURN_IF_ERROR(CheckUsage(options));
  return WithPrivateServer(
      [&](const Client& client) { return RunJob(client, options, SwitchTargets::kFiles); });
}

}  // namespace faltung::cli
