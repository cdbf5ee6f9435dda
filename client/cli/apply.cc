#include "client/cli/apply.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <memory>
#include <utility>

#include "client/audio/reading/audio_reader.h"
#include "client/audio/writing/audio_writer.h"
#include "client/cli/signal_input.h"
#include "client/cli/signal_output.h"
#include "client/cli/switch_schedule.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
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

absl::StatusOr<audio::Destination> ChooseOutput(const ApplyOptions& options,
                                                std::optional<SampleFormat> format) {
  return audio::ChooseDestination(
      options.output, format, IsHeaderless(options) ? audio::Header::kNone : audio::Header::kWav);
}

absl::StatusOr<audio::Precision> ChoosePrecision(const ApplyOptions& options) {
  ASSIGN_OR_RETURN(const audio::Destination destination,
                   ChooseOutput(options, options.output_format));
  using enum audio::Precision;
  if (options.keeps_input_format) return kExact;
  return ReceivedFormat(destination.format) == SampleFormat::kF64 ? kDouble : kFloat;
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

bool NeedsResampling(const v1::Filter& filter, double rate_hz) {
  return filter.sample_rate_hz() > 0 && rate_hz > 0 && filter.sample_rate_hz() != rate_hz;
}

// With --up or --down a filter is never resampled, since it was designed for one rate.
absl::Status CheckFilterRate(const ChosenFilter& chosen, double input_hz, int up_factor) {
  const double filter_hz = chosen.description.sample_rate_hz();
  const double hz = input_hz * up_factor;
  if (filter_hz == 0 || hz == 0 || std::abs(filter_hz / hz - 1) < 1e-12) return absl::OkStatus();
  return BadInput("the filter {} is for {} Hz, but it would run at {} Hz, the input's rate{}. {}",
                  chosen.description.name(), filter_hz, hz, up_factor > 1 ? " times --up" : "",
                  chosen.is_from_file ? "To use its taps as they are, give --filter-rate 0."
                                      : "'faltung filter design' makes one for that rate.");
}

// Checks that a filter fits the input, and says if it will be resampled.
absl::Status Inspect(const ChosenFilter& chosen, const SignalInput& input,
                     const ApplyOptions& options) {
  const v1::Filter& filter = chosen.description;
  const audio::AudioFormat& audio = input.reader->audio();
  RETURN_IF_ERROR(
      CheckChannels(filter, input.file->name(), audio.channel_count, !chosen.is_from_file));
  if (input.reader->metadata().is_iq && filter.channel_count() > 1 && filter.input_count() == 0) {
    Notify(
        Warning("I and Q go through different channels of the filter {}, which is not "
                "a complex filter",
                filter.name()));
  }
  if (options.changes_rate())
    return CheckFilterRate(chosen, audio.sample_rate_hz, options.up_factor);
  if (NeedsResampling(filter, audio.sample_rate_hz)) {
    Notify(Info("resampling the filter {} from {} Hz to the input's {} Hz", filter.name(),
                filter.sample_rate_hz(), audio.sample_rate_hz));
  }
  return absl::OkStatus();
}

// The first flag that has no meaning at another rate, if any.
const char* FlagAgainstRateChange(const ApplyOptions& options) {
  if (options.mode == v1::OUTPUT_MODE_VALID) return "--mode valid";
  if (options.alignment == v1::ALIGNMENT_PEAK) return "--align peak";
  if (options.dry_gain != 0) return "--dry";
  if (!options.switches.empty()) return "--switch";
  return options.framing.window_size() > 0 ? "--window-size" : nullptr;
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

void SetFilter(ChosenFilter filter, v1::StreamConfig& config) {
  config.set_filter(filter.reference);
  if (!filter.reference.empty()) return;
  v1::InlineFilter& sent = *config.mutable_inline_filter();
  sent.mutable_taps()->Add(filter.inline_taps.begin(), filter.inline_taps.end());
  sent.set_channel_count(filter.description.channel_count());
  sent.set_input_count(filter.description.input_count());
  sent.set_sample_rate_hz(filter.description.sample_rate_hz());
}

// Only the server knows how long a filter is after resampling, and an empty stream asks it.
absl::StatusOr<int64_t> CountTapsInUse(const Client& client, const ChosenFilter& filter,
                                       v1::StreamConfig config) {
  if (!NeedsResampling(filter.description, config.sample_rate_hz())) {
    return filter.description.tap_count();
  }
  config.set_filter(filter.reference);
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, {}));
  RETURN_IF_ERROR(stream.Finish().status());
  return stream.info().tap_count();
}

absl::Status CheckSameLead(const v1::Filter& first, const v1::Filter& next, double rate_hz) {
  if (next.sample_rate_hz() == first.sample_rate_hz() ||
      (!NeedsResampling(first, rate_hz) && !NeedsResampling(next, rate_hz))) {
    return absl::OkStatus();
  }
  return BadInput(
      "resampling would delay the filters {} and {} by different amounts, and shift the output at "
      "the switch. Switch between filters of one rate.",
      first.name(), next.name());
}

using InspectingFinder = std::function<absl::StatusOr<ChosenFilter>(const std::string& argument)>;

// Finds each filter once, and has the stream keep enough history for the longest.
absl::StatusOr<std::vector<ScheduledSwitch>> PrepareSwitches(const Client& client,
                                                             const ApplyOptions& options,
                                                             const ChosenFilter& first,
                                                             const InspectingFinder& find,
                                                             v1::StreamConfig& config) {
  std::vector<ScheduledSwitch> switches;
  std::map<std::string, ChosenFilter> filters;
  const ChosenFilter* longest = &first;
  for (const auto& [frame, argument] : options.switches) {
    const auto [entry, is_new] = filters.try_emplace(argument);
    ChosenFilter& filter = entry->second;
    if (is_new) {
      ASSIGN_OR_RETURN(filter, find(argument));
      RETURN_IF_ERROR(
          CheckSameLead(first.description, filter.description, config.sample_rate_hz()));
    }
    if (filter.description.tap_count() > longest->description.tap_count()) longest = &filter;
    switches.push_back({frame, filter.reference});
  }
  int64_t history = options.history_frames.value_or(0);
  // A stream keeps enough for its first filter anyway, and with framing a switch uses no history.
  if (!options.history_frames && longest != &first && !config.has_framing()) {
    ASSIGN_OR_RETURN(history, CountTapsInUse(client, *longest, config));
  }
  config.set_history_frame_count(history);
  return switches;
}

}  // namespace

absl::StatusOr<ChosenFilter> FindRegistered(const Client& client, const std::string& reference) {
  const std::string name = reference.substr(0, reference.find('@'));
  const absl::StatusOr<v1::Filter> filter = client.GetFilter(name);
  RETURN_IF_ERROR(SuggestNames(filter.status(), client, name));
  return ChosenFilter{*filter, reference};
}

absl::Status CheckUsage(const ApplyOptions& options) {
  RETURN_IF_ERROR(CheckInputUsage(options));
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

absl::Status Apply(const Client& client, const ApplyOptions& options,
                   const FilterFinder& find_first, const FilterFinder& find_switch) {
  ASSIGN_OR_RETURN(const audio::Precision precision, ChoosePrecision(options));
  ASSIGN_OR_RETURN(const SignalInput input, OpenInput(options, precision));
  const auto& [file, reader] = input;
  const audio::AudioFormat& audio = reader->audio();
  ASSIGN_OR_RETURN(const audio::Destination destination, ChooseOutputFor(*reader, options));
  v1::StreamConfig config = MakeConfig(options, audio, ReceivedFormat(destination.format));
  const int64_t chunk_frames =
      options.chunk_frames > 0
          ? options.chunk_frames
          : static_cast<int64_t>(std::bit_ceil<uint64_t>(kDefaultChunkBytes / audio.frame_bytes()));
  // The chunks from a pipe may have any size, so there is no hint to give.
  if (file->bytes_left() || options.chunk_frames > 0) config.set_chunk_frames_hint(chunk_frames);

  audio::AudioFormat upsampled = audio;
  upsampled.sample_rate_hz *= options.up_factor;
  const auto inspecting = [&](const FilterFinder& find) -> InspectingFinder {
    return [&](const std::string& argument) -> absl::StatusOr<ChosenFilter> {
      ASSIGN_OR_RETURN(ChosenFilter filter, find(argument, upsampled));
      RETURN_IF_ERROR(Inspect(filter, input, options));
      return filter;
    };
  };
  ASSIGN_OR_RETURN(ChosenFilter first, inspecting(find_first)(options.filter));
  ASSIGN_OR_RETURN(std::vector<ScheduledSwitch> switches,
                   PrepareSwitches(client, options, first, inspecting(find_switch), config));
  SetFilter(std::move(first), config);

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

absl::Status Apply(const Client& client, const ApplyOptions& options) {
  RETURN_IF_ERROR(CheckUsage(options));
  const auto find = [&](const std::string& reference,
                        const auto& /*signal*/) -> absl::StatusOr<ChosenFilter> {
    absl::StatusOr<ChosenFilter> filter = FindRegistered(client, reference);
    // A server whose store is away cannot describe a revision, but may have it in its cache. Only
    // switches depend on the description: the server checks the rest too.
    if (absl::IsUnavailable(filter.status()) && reference.find('@') != std::string::npos &&
        options.switches.empty()) {
      ChosenFilter unknown = {.reference = reference};
      unknown.description.set_channel_count(1);  // One channel fits any input.
      return unknown;
    }
    return filter;
  };
  return Apply(client, options, find, find);
}

}  // namespace faltung::cli
