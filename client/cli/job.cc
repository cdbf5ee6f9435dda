#include "client/cli/job.h"

#include <algorithm>
#include <bit>
#include <map>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "client/audio/samples/rechunker.h"
#include "client/audio/samples/tuner.h"
#include "client/cli/switch_schedule.h"
#include "client/cli/track_input.h"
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

// Sets all fields but the filter, the history and those for the chunks.
absl::StatusOr<v1::StreamConfig> MakeConfig(const ApplyOptions& options,
                                            const audio::AudioFormat& sent,
                                            const audio::AudioFormat& received) {
  v1::StreamConfig config;
  config.set_channel_count(sent.channel_count);
  config.set_sample_rate_hz(sent.sample_rate_hz);
  config.set_resample_filter(!options.changes_rate());
  config.set_up_factor(options.up_factor);
  config.set_down_factor(options.down_factor);
  config.set_input_format(ToProto(sent.format));
  config.set_output_format(ToProto(received.format));
  config.set_mode(options.mode);
  config.set_alignment(options.alignment);
  config.set_wet_gain(options.wet_gain);
  config.set_dry_gain(options.dry_gain);
  ASSIGN_OR_RETURN(const int64_t skipped, options.skip.FramesAt(received.sample_rate_hz));
  config.set_skip_frame_count(skipped);
  if (options.framing.window_size() > 0) *config.mutable_framing() = options.framing;
  return config;
}

// The output frames for this many input frames. `extra` is the tail, in frames at the upsampled
// rate.
int64_t OutputFramesFor(int64_t input_frames, const ApplyOptions& options, int64_t extra = 0) {
  return (input_frames * options.up_factor + extra + options.down_factor - 1) / options.down_factor;
}

// Whether a stream's error is about the server or the filter, rather than about the signal.
bool HitsAllTracks(const absl::Status& status) {
  return IsFilterFault(status) ||
         !(absl::IsInvalidArgument(status) || absl::IsUnknown(status) ||
           absl::IsOutOfRange(status) || absl::IsResourceExhausted(status));
}

class AlbumRun {
 public:
  AlbumRun(Job& job, const Album& album, const TrackListener& listener)
      : job_(job),
        options_(job.options),
        album_(album),
        listener_(listener),
        output_(options_, album, listener),
        is_unreadable_(album.size()) {}

  absl::Status Run() {
    for (OpenFrom(0); input_;) {
      const Track* const first = &track();
      absl::Status status = RunSignal();
      const Track* const incomplete = output_.EndSignal(status);
      if (status.ok()) continue;
      if (HitsAllTracks(status)) return status;
      // Later tracks may have been sent already, and start again as a new signal.
      const Track& failed = incomplete != nullptr ? *incomplete : *first;
      listener_.on_end(failed, status);
      OpenFrom(&failed - album_.data() + 1);
    }
    output_.Finish();
    return absl::OkStatus();
  }

 private:
  // What the tracks of one signal share.
  struct Signal {
    audio::AudioFormat sent;
    audio::AudioFormat received;
    uint32_t mask = 0;
    audio::Retiming retiming;
    std::optional<audio::Tuner> tuner;
    int64_t chunk_frames = 0;
    bool is_live = false;  // Whether each piece of input is to be answered as soon as it arrives.
  };

  const Track& track() const { return album_[index_]; }

  // Makes `input_` the first track from this index on that can be opened, if there is one.
  void OpenFrom(size_t index) {
    input_.reset();
    for (index_ = index; index_ < album_.size(); ++index_) {
      if (is_unreadable_[index_]) continue;
      absl::StatusOr<TrackInput> input = OpenTrack(options_, track());
      if (input.ok()) {
        input_ = *std::move(input);
        return;
      }
      is_unreadable_[index_] = true;
      listener_.on_end(track(), input.status());
    }
  }

  absl::StatusOr<Signal> DescribeSignal(const TrackInput& input) const {
    Signal signal = {.sent = input.reader->audio(),
                     .received = input.reader->audio(),
                     .mask = input.reader->metadata().layout.mask};
    signal.received.format = ReceivedFormat(input.destination.format);
    signal.received.sample_rate_hz =
        signal.sent.sample_rate_hz * options_.up_factor / options_.down_factor;
    // A later track may have more bits than the first, or need more.
    if (album_.size() > 1) {
      if (options_.keeps_input_format) signal.received.format = SampleFormat::kF64;
    }
    if (album_.size() > 1 || options_.tune_hz) signal.sent.format = signal.received.format;
    if (options_.tune_hz) {
      ASSIGN_OR_RETURN(signal.tuner, audio::Tuner::For(signal.sent, *options_.tune_hz));
    }
    signal.chunk_frames = static_cast<int64_t>(
        std::bit_ceil<uint64_t>(kDefaultChunkBytes / signal.sent.frame_bytes()));
    if (options_.chunk) {
      ASSIGN_OR_RETURN(const int64_t asked, options_.chunk->FramesAt(signal.sent.sample_rate_hz));
      signal.chunk_frames = std::clamp<int64_t>(asked, 1, kMaxChunkFrames);
    }
    signal.is_live = !input.file->bytes_left() && !IsRegularFile(track().output);
    return signal;
  }

  // Filters `input_`, and the tracks that continue it.
  absl::Status RunSignal() {
    ASSIGN_OR_RETURN(Signal signal, DescribeSignal(*input_));
    ASSIGN_OR_RETURN(v1::StreamConfig config, MakeConfig(options_, signal.sent, signal.received));
    // The chunks of a live signal may have any size, so there is no hint to give.
    if (!signal.is_live || options_.chunk) config.set_chunk_frames_hint(signal.chunk_frames);
    config.set_reproducible(!signal.is_live);
    ASSIGN_OR_RETURN(ChosenFilters filters, job_.filters.Choose(*input_, config));
    if (filters.centre_shift_hz) *filters.centre_shift_hz += options_.tune_hz.value_or(0);
    signal.retiming = {options_.up_factor, options_.down_factor, config.skip_frame_count(),
                       filters.centre_shift_hz};

    std::vector<int64_t> switch_starts;
    const StreamHandlers handlers = {
        .on_samples = [&](Samples samples) { return output_.Take(samples.bytes); },
        .on_switch =
            [&](const v1::StreamInfo& info) {
              switch_starts.push_back(info.start_frame_index());
              return absl::OkStatus();
            },
        .on_resume =
            [&](const absl::Status& loss) {
              Notify(Info("lost the server ({}), and resumed after {}", std::string(loss.message()),
                          Count(output_.frames_taken(), "frame")));
              return absl::OkStatus();
            }};
    std::shared_lock beside_others(job_.turns);
    std::unique_lock alone(job_.turns, std::defer_lock);
    absl::StatusOr<Stream> stream = job_.client.OpenStream(config, handlers);
    if (options_.has_many_files() && absl::IsResourceExhausted(stream.status())) {
      beside_others.unlock();
      alone.lock();
      stream = job_.client.OpenStream(config, handlers);
    }
    RETURN_IF_ERROR(stream.status());
    signal.received.channel_count = stream->info().output_channel_count();

    const std::string& name = track().input;
    SwitchSchedule schedule(*stream, options_, std::move(filters.switches),
                            signal.sent.frame_bytes());
    for (bool goes_on = true; goes_on && input_;) {
      RETURN_IF_ERROR(output_.Begin(track(), OutputFramesFor(schedule.input_frames(), options_),
                                    PlanOutput(*input_, signal, stream->info())));
      ASSIGN_OR_RETURN(const bool is_whole, Send(*input_, signal, schedule));
      OpenFrom(index_ + 1);
      goes_on = is_whole && input_ && Continues(*input_, signal);
    }
    output_.DropLast(schedule.padding_frames());
    RETURN_IF_ERROR(schedule.SendPadding());
    RETURN_IF_ERROR(stream->Finish().status());
    for (const Notice& notice : schedule.FindSilentSwitches(switch_starts))
      NotifyAbout(name, notice, options_);
    return absl::OkStatus();
  }

  OutputPlan PlanOutput(const TrackInput& input, const Signal& signal,
                        const v1::StreamInfo& info) const {
    const audio::AudioReader& reader = *input.reader;
    OutputPlan plan = {input.destination, signal.received,
                       reader.metadata().Retimed(signal.retiming), reader.frame_count()};
    if (plan.frame_count > 0) {
      const int64_t frames =
          OutputFramesFor(*plan.frame_count, options_, info.timeline().extra_frame_count());
      plan.frame_count = std::max<int64_t>(0, frames - signal.retiming.skipped_frames);
    }
    // A switch changes the length of the tail.
    if (options_.switches.empty() || options_.mode != v1::OUTPUT_MODE_FULL)
      plan.length = reader.is_frame_count_exact() && album_.size() == 1 ? audio::Length::kExact
                                                                        : audio::Length::kEstimate;
    return plan;
  }

  // A sample that is not finite ends a stream, and so would cost the tracks before it their ends.
  absl::StatusOr<std::span<const std::byte>> Read(TrackInput& input, int64_t max_frames) const {
    ASSIGN_OR_RETURN(const std::span<const std::byte> frames, input.reader->Read(max_frames));
    if (album_.size() == 1 || audio::AreFinite(input.reader->audio().format, frames)) return frames;
    return BadInput("{} has a sample that is not a finite number", input.file->name());
  }

  // Sends one track, and gives whether all of it could be read. An error is the stream's.
  absl::StatusOr<bool> Send(TrackInput& input, Signal& signal, SwitchSchedule& schedule) {
    audio::AudioReader& reader = *input.reader;
    reader.ConvertTo(signal.sent.format);
    const int64_t first_frame = schedule.input_frames();
    audio::Rechunker chunks(signal.chunk_frames * signal.sent.frame_bytes(),
                            std::bind_front(&SwitchSchedule::Send, &schedule));
    absl::StatusOr<std::span<const std::byte>> frames;
    while ((frames = Read(input, signal.chunk_frames)).ok() && !frames->empty()) {
      if (signal.tuner) frames = signal.tuner->Tune(*frames);
      RETURN_IF_ERROR(signal.is_live ? schedule.Send(*frames) : chunks.Add(*frames));
    }
    output_.EndInput(frames.status(), reader.metadata().Retimed(signal.retiming));
    RETURN_IF_ERROR(chunks.Flush());
    for (const Notice& notice : reader.notices()) Notify(notice);
    if (reader.is_truncated()) {
      Notify(Warning("{} is truncated; it ends after {}", input.file->name(),
                     Count(schedule.input_frames() - first_frame, "frame")));
    }
    return frames.ok();
  }

  bool Continues(const TrackInput& next, const Signal& signal) const {
    const audio::AudioFormat& audio = next.reader->audio();
    const bool has_same_rate = audio.sample_rate_hz == signal.sent.sample_rate_hz;
    const bool has_same_channels = audio.channel_count == signal.sent.channel_count &&
                                   next.reader->metadata().layout.mask == signal.mask;
    const bool fits_output = ReceivedFormat(next.destination.format) == SampleFormat::kF32 ||
                             signal.received.format == SampleFormat::kF64;
    if (has_same_rate && has_same_channels && fits_output) return true;
    Notify(Info("{} has {} than the track before it, so it starts a new signal", track().input,
                !has_same_rate       ? "another rate"
                : !has_same_channels ? "other channels"
                                     : "more bits"));
    return false;
  }

  Job& job_;
  const ApplyOptions& options_;
  const Album& album_;
  const TrackListener& listener_;
  AlbumOutput output_;
  std::vector<bool> is_unreadable_;  // For each track, whether opening it has failed.
  size_t index_ = 0;
  std::optional<TrackInput> input_;  // That of the track at index_. Unset after the last.
};

}  // namespace

absl::Status RunAlbum(Job& job, const Album& album, const TrackListener& listener) {
  return AlbumRun(job, album, listener).Run();
}

}  // namespace faltung::cli
