#include "client/cli/apply.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <memory>
#include <vector>

#include "client/audio/audio_reader.h"
#include "client/audio/audio_writer.h"
#include "client/audio/quantizer.h"
#include "client/cli/progress.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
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

// What to ask of the server for a file in this format: floating point that has bits enough.
SampleFormat ReceivedFormat(SampleFormat written) {
  const bool needs_double = written == SampleFormat::kF64 || written == SampleFormat::kS32;
  return needs_double ? SampleFormat::kF64 : SampleFormat::kF32;
}

// How to make up for the lead of a resampled filter, so that output lines up with input.
struct Alignment {
  int64_t dropped_frames = 0;  // From the start of the output.
  int64_t silent_frames = 0;   // After the input, to bring out the frames that the lead delays.
};

// Modes same and valid are cut from a causal stream, because the server would count the taps that
// resampling has added.
Alignment Align(v1::OutputMode mode, const v1::StreamInfo& info, double rate_hz) {
  const int64_t lead = info.lead_frame_count();
  if (lead == 0) return {};
  if (mode == v1::OUTPUT_MODE_FULL) return {lead, 0};
  if (mode == v1::OUTPUT_MODE_CAUSAL) return {lead, lead};
  if (mode == v1::OUTPUT_MODE_VALID) return {std::max(lead, info.tap_count() - lead - 1), lead};
  const int64_t middle_tap = (info.filter().tap_count() - 1) / 2;
  const double ratio = rate_hz / info.filter().sample_rate_hz();
  const int64_t middle = lead + std::llround(static_cast<double>(middle_tap) * ratio);
  return {middle, middle};
}

// The number of frames that will be written, if it is certain.
std::optional<int64_t> ExactOutputFrames(const audio::AudioReader& reader,
                                         const v1::StreamInfo& info, const ApplyOptions& options) {
  const int64_t lead = info.lead_frame_count();
  int64_t frames = reader.frame_count().value_or(0);
  if (!reader.is_frame_count_exact() || frames == 0 || !options.switches.empty() ||
      options.framing.window_size() > 0 || (options.mode == v1::OUTPUT_MODE_VALID && lead > 0)) {
    return std::nullopt;
  }
  if (options.mode == v1::OUTPUT_MODE_FULL) frames += info.tap_count() - 1 - lead;
  if (options.mode == v1::OUTPUT_MODE_VALID) frames -= info.tap_count() - 1;
  return std::max<int64_t>(0, frames - options.skip_frames);
}

// Sends the stream's input, with the switches in their places. They come later by the lead, as the
// output does.
class Source {
 public:
  Source(Stream& stream, const ApplyOptions& options, int64_t frame_bytes)
      : stream_(stream),
        fade_frames_(options.fade_frames),
        frame_bytes_(frame_bytes),
        lead_(stream.info().lead_frame_count()),
        switches_(options.switches) {}

  int64_t frames_sent() const { return sent_; }

  absl::Status Send(std::span<const std::byte> bytes) {
    while (!bytes.empty()) {
      if (FramesToSwitch() == 0) {
        RETURN_IF_ERROR(stream_.Switch(switches_.begin()->second, fade_frames_));
        switches_.erase(switches_.begin());
      }
      const int64_t frames = std::min(std::ssize(bytes) / frame_bytes_, FramesToSwitch());
      RETURN_IF_ERROR(stream_.Write(bytes.first(frames * frame_bytes_)));
      bytes = bytes.subspan(frames * frame_bytes_);
      sent_ += frames;
    }
    return absl::OkStatus();
  }

  // Follows the input with this much silence, or as much as its last switch needs.
  absl::Status SendSilence(int64_t frames) {
    if (sent_ == 0) return absl::OkStatus();
    switches_.erase(switches_.lower_bound(sent_), switches_.end());
    int64_t end = sent_ + frames;
    if (!switches_.empty()) end = std::max(end, switches_.rbegin()->first + lead_ + 1);
    const int64_t chunk_frames = std::min(end - sent_, kDefaultChunkBytes / frame_bytes_);
    const std::vector<std::byte> silence(chunk_frames * frame_bytes_);
    while (sent_ < end) {
      const int64_t count = std::min(chunk_frames, end - sent_);
      RETURN_IF_ERROR(Send(std::span(silence).first(count * frame_bytes_)));
    }
    return absl::OkStatus();
  }

 private:
  int64_t FramesToSwitch() const {
    constexpr int64_t kNever = int64_t{1} << 62;
    return switches_.empty() ? kNever : std::min(switches_.begin()->first, kNever) + lead_ - sent_;
  }

  Stream& stream_;
  std::optional<int64_t> fade_frames_;
  int64_t frame_bytes_;
  int64_t lead_;
  std::map<int64_t, std::string> switches_;  // Those still to come.
  int64_t sent_ = 0;
};

// Takes the stream's output, on the stream's thread.
class Sink {
 public:
  explicit Sink(const audio::Destination& destination)
      : destination_(destination),
        received_{ReceivedFormat(destination.format)},
        quantizer_(received_.format, destination.format) {}

  absl::Status Open(const v1::StreamInfo& info, const audio::AudioReader& reader,
                    const ApplyOptions& options) {
    received_.channel_count = info.output_channel_count();
    const double rate = reader.audio().sample_rate_hz;
    frames_to_drop_ = Align(options.mode, info, rate).dropped_frames;
    std::optional<int64_t> frames = reader.frame_count();
    if (frames && options.mode == v1::OUTPUT_MODE_FULL) *frames += info.tap_count();
    const std::optional<int64_t> exact = ExactOutputFrames(reader, info, options);
    if (exact) frames = exact;
    ASSIGN_OR_RETURN(writer_,
                     audio::AudioWriter::Create(
                         destination_, received_.channel_count, rate, frames, reader.metadata(),
                         exact ? audio::Length::kExact : audio::Length::kEstimate));
    progress_.emplace(frames, rate);
    return absl::OkStatus();
  }

  absl::Status Take(std::span<const std::byte> bytes) {
    const int64_t frames = std::ssize(bytes) / received_.frame_bytes();
    const int64_t dropped = std::min(frames, frames_to_drop_);
    frames_to_drop_ -= dropped;
    frames_written_ += frames - dropped;
    progress_->Update(frames_written_);
    return writer_->Write(quantizer_.Convert(bytes.subspan(dropped * received_.frame_bytes())));
  }

  absl::Status NoteResume(const absl::Status& loss) {
    if (frames_written_ > 0) progress_->Clear();
    Notify(fmt::format("lost the server ({}), and resumed after {}", std::string(loss.message()),
                       Count(frames_written_, "frame")));
    return absl::OkStatus();
  }

  absl::Status Finish(const ApplyOptions& options, const audio::Metadata& metadata) {
    progress_->Clear();
    writer_->UpdateMetadata(metadata);
    RETURN_IF_ERROR(writer_->Finish());
    const double peak = quantizer_.peak();
    Notify(fmt::format("wrote {} of {}; {}", Count(frames_written_, "frame"),
                       Count(received_.channel_count, "channel"),
                       peak > 0 ? "peak level " + Decibels(peak) + "FS" : "all silent"));
    if (quantizer_.clipped_samples() > 0) {
      Notify(fmt::format("warning: {} clipped; {} would avoid that",
                         Count(quantizer_.clipped_samples(), "sample"), SafeGains(options, peak)));
    } else if (peak > 1) {
      Notify(
          fmt::format("that is above full scale, so it will clip when played; {} would "
                      "avoid that",
                      SafeGains(options, peak)));
    }
    return absl::OkStatus();
  }

 private:
  static std::string SafeGains(const ApplyOptions& options, double peak) {
    // The margin covers the rounding to four digits, and the largest integer being short of 1.
    const double scale = 0.998 / peak;
    const std::string wet = fmt::format("--wet {:.4g}", options.wet_gain * scale);
    return options.dry_gain == 0 ? wet
                                 : fmt::format("{} --dry {:.4g}", wet, options.dry_gain * scale);
  }

  audio::Destination destination_;
  audio::AudioFormat received_;
  audio::Quantizer quantizer_;
  std::unique_ptr<audio::AudioWriter> writer_;
  std::optional<Progress> progress_;
  int64_t frames_to_drop_ = 0;
  int64_t frames_written_ = 0;
};

absl::StatusOr<std::unique_ptr<audio::AudioReader>> OpenReader(InputFile& file,
                                                               const ApplyOptions& options,
                                                               SampleFormat received) {
  if (options.raw_format) {
    return audio::AudioReader::OpenRaw(
        file, {*options.raw_format, options.raw_channels, options.raw_rate_hz},
        "Leave --format out; the format of the output is set with --output-format");
  }
  auto reader = audio::AudioReader::Open(
      file, received == SampleFormat::kF64 ? audio::Precision::kDouble : audio::Precision::kFloat);
  if (!absl::IsUnimplemented(reader.status())) return reader;
  return WithAdvice(reader.status(),
                    "If it has no header, describe it with --format, --channels and --rate.");
}

bool NeedsResampling(const v1::Filter& filter, const audio::AudioFormat& audio) {
  return filter.sample_rate_hz() > 0 && audio.sample_rate_hz > 0 &&
         filter.sample_rate_hz() != audio.sample_rate_hz;
}

// Looks up "name" or "name@revision", and says if it will be resampled.
absl::StatusOr<v1::Filter> Inspect(const Client& client, const std::string& reference,
                                   const audio::AudioFormat& audio) {
  const std::string name = reference.substr(0, reference.find('@'));
  absl::StatusOr<v1::Filter> filter = client.GetFilter(name);
  RETURN_IF_ERROR(SuggestNames(filter.status(), client, name));
  if (NeedsResampling(*filter, audio)) {
    Notify(fmt::format("resampling the filter {} from {} Hz to the input's {} Hz", name,
                       filter->sample_rate_hz(), audio.sample_rate_hz));
  }
  return filter;
}

v1::StreamConfig MakeConfig(const ApplyOptions& options, const v1::Filter& filter,
                            const audio::AudioFormat& audio, SampleFormat received) {
  v1::StreamConfig config;
  config.set_filter(options.filter);
  config.set_channel_count(audio.channel_count);
  config.set_sample_rate_hz(audio.sample_rate_hz);
  config.set_resample_filter(true);
  config.set_input_format(ToProto(audio.format));
  config.set_output_format(ToProto(received));
  const bool is_cut_here = options.mode != v1::OUTPUT_MODE_FULL && NeedsResampling(filter, audio);
  config.set_mode(is_cut_here ? v1::OUTPUT_MODE_CAUSAL : options.mode);
  config.set_wet_gain(options.wet_gain);
  config.set_dry_gain(options.dry_gain);
  config.set_skip_frame_count(options.skip_frames);
  config.set_history_frame_count(options.history_frames);
  if (options.framing.window_size() > 0) *config.mutable_framing() = options.framing;
  return config;
}

// Gives the number of frames that the input has.
absl::StatusOr<int64_t> SendInput(audio::AudioReader& reader, int64_t chunk_frames,
                                  const ApplyOptions& options, Stream& stream) {
  Source source(stream, options, reader.audio().frame_bytes());
  while (true) {
    ASSIGN_OR_RETURN(const std::span<const std::byte> chunk, reader.Read(chunk_frames));
    if (chunk.empty()) break;
    RETURN_IF_ERROR(source.Send(chunk));
  }
  const int64_t frames = source.frames_sent();
  const Alignment alignment = Align(options.mode, stream.info(), reader.audio().sample_rate_hz);
  RETURN_IF_ERROR(source.SendSilence(alignment.silent_frames));
  return frames;
}

}  // namespace

absl::Status Apply(const Client& client, const ApplyOptions& options) {
  if (!options.switches.empty() && options.mode != v1::OUTPUT_MODE_FULL &&
      options.mode != v1::OUTPUT_MODE_CAUSAL) {
    return BadUsage("--switch needs --mode full or causal");
  }
  ASSIGN_OR_RETURN(
      const audio::Destination destination,
      audio::ChooseDestination(options.output, options.output_format,
                               options.raw_format ? audio::Header::kNone : audio::Header::kWav));
  const SampleFormat received = ReceivedFormat(destination.format);
  ASSIGN_OR_RETURN(const auto file, InputFile::Open(options.input));
  ASSIGN_OR_RETURN(const auto reader, OpenReader(*file, options, received));
  const audio::AudioFormat& audio = reader->audio();

  ASSIGN_OR_RETURN(const v1::Filter filter, Inspect(client, options.filter, audio));
  RETURN_IF_ERROR(CheckChannels(filter, file->name(), audio.channel_count));
  for (const auto& [frame, reference] : options.switches) {
    ASSIGN_OR_RETURN(const v1::Filter next, Inspect(client, reference, audio));
    if ((NeedsResampling(filter, audio) || NeedsResampling(next, audio)) &&
        next.sample_rate_hz() != filter.sample_rate_hz()) {
      return BadInput(
          "resampling would delay the filters {} and {} by different amounts, and shift the output "
          "at the switch. Switch between filters of one rate.",
          filter.name(), next.name());
    }
  }

  const int64_t chunk_frames =
      options.chunk_frames > 0
          ? options.chunk_frames
          : static_cast<int64_t>(std::bit_ceil<uint64_t>(kDefaultChunkBytes / audio.frame_bytes()));
  v1::StreamConfig config = MakeConfig(options, filter, audio, received);
  // A pipe gives chunks as it likes.
  if (file->bytes_left() || options.chunk_frames > 0) config.set_chunk_frames_hint(chunk_frames);

  Sink sink(destination);
  const StreamHandlers handlers = {
      .on_samples = [&](Samples samples) { return sink.Take(samples.bytes); },
      .on_resume = [&](const absl::Status& loss) { return sink.NoteResume(loss); }};
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, handlers));
  RETURN_IF_ERROR(sink.Open(stream.info(), *reader, options));
  ASSIGN_OR_RETURN(const int64_t sent, SendInput(*reader, chunk_frames, options, stream));
  RETURN_IF_ERROR(stream.Finish().status());
  RETURN_IF_ERROR(sink.Finish(options, reader->metadata()));

  for (const std::string& warning : reader->warnings()) Notify("warning: " + warning);
  if (reader->is_truncated()) {
    Notify(fmt::format("warning: {} is truncated; it ends after {}", file->name(),
                       Count(sent, "frame")));
  }
  if (const auto late = options.switches.lower_bound(sent); late != options.switches.end()) {
    Notify(fmt::format("warning: the input ended before the switch at frame {}", late->first));
  }
  return absl::OkStatus();
}

}  // namespace faltung::cli
