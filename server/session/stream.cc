#include "server/session/stream.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <utility>

#include "server/base/errors.h"
#include "server/base/waiting.h"
#include "server/dsp/kernels/denormals.h"
#include "server/session/alignment.h"
#include "server/session/encoder.h"
#include "server/session/framed_engine.h"
#include "server/session/gains.h"
#include "server/session/partitioned_engine.h"
#include "server/session/polyphase_engine.h"
#include "server/session/trim.h"

namespace faltung::session {
namespace {

// Output goes through the stages in pieces that stay in the first-level cache. They are on the
// stack, which is warm whatever the stream.
template <typename T>
class Piece {
 public:
  static int64_t FramesFor(int channel_count) {
    const int64_t wanted = std::max(128U, std::bit_floor(4096U / channel_count));
    return std::min(wanted, kValues / channel_count / kLine * kLine);
  }

  dsp::Planar<T> First(int channel_count, int64_t frame_count) {
    const int64_t size = dsp::RoundUp(frame_count, kLine);
    // If there is room, a spare line keeps the channels out of each other's cache sets.
    const int64_t gap = (size + kLine) * channel_count <= kValues ? kLine : 0;
    return {values_.data(), size + gap, channel_count, frame_count};
  }

 private:
  static constexpr int64_t kLine = dsp::kAlignment / sizeof(T);
  static constexpr int64_t kValues = kLine * kMaxChannels;

  alignas(dsp::kAlignment) std::array<T, kValues> values_;
};

// Making or freeing a small stream's buffers takes some tens of microseconds, and a large stream's
// several milliseconds.
constexpr int64_t kSmallSamples = int64_t{1} << 16;
constexpr int64_t kLargeSamples = int64_t{1} << 20;

// Roughly how many samples the stream's largest buffer holds.
int64_t BufferSamples(const StreamConfig& config, const BoundFilter& filter) {
  const Framing framing = config.framing.value_or(Framing());
  const int64_t frames =
      std::max({config.changes_rate() ? PolyphaseBufferFrames(config, filter) : 0,
                HistoryFrames(config, filter.tap_count()), config.delay_frame_count.value_or(0),
                framing.window_size, framing.fft_size});
  // The framing has not been checked yet, so its sizes could overflow the product.
  return std::min(frames, kLargeSamples) *
         std::max(config.channel_count, filter.routing.output_count);
}

// Whether the stream is cheap enough to open and to free on the event loop. A stream with framing
// never is, because its FFT plan may wait for FFTW's lock.
bool IsSmall(const StreamConfig& config, int64_t buffer_samples) {
  return !config.framing && buffer_samples <= kSmallSamples;
}

int64_t DryDelay(const StreamInfo& info) {
  return info.delay_frame_count.value_or(info.lead_frame_count);
}

template <typename T>
class Pipeline final : public Stream {
 public:
  static Task<std::unique_ptr<Stream>> Make(StreamConfig config, BoundFilter filter, double stagger,
                                            const Context& context) {
    CO_ASSIGN_OR_RETURN(auto memory, filter.loaded.Reserve(kFixedBytes, "a stream"));
    config.delay_frame_count = FindDelay(config, filter.loaded);
    auto stream = std::make_unique<Pipeline>(config, filter.Describe(0), context);
    stream->buffer_samples_ = BufferSamples(config, filter);
    stream->memory_ = std::move(memory);
    if (config.framing) {
      CO_ASSIGN_OR_RETURN(stream->engine_, co_await FramedEngine<T>::Make(
                                               filter, config, stream->history_, context));
    } else if (config.changes_rate()) {
      CO_ASSIGN_OR_RETURN(stream->engine_,
                          co_await PolyphaseEngine<T>::Make(filter, config, stream->trim_.rate(),
                                                            stagger, stream->history_, context));
    } else {
      CO_ASSIGN_OR_RETURN(stream->engine_,
                          co_await PartitionedEngine<T>::Make(std::move(filter), config, stagger,
                                                              stream->history_, context));
    }
    stream->info_.hop_size = stream->engine_->hop_size();
    co_return std::move(stream);
  }

  Pipeline(const StreamConfig& config, StreamInfo info, const Context& context)
      : context_(context),
        config_(config),
        info_(std::move(info)),
        decoder_(config.input_format, config.channel_count),
        history_(config.channel_count, 0),
        piece_frames_(Piece<T>::FramesFor(info_.output_channel_count)),
        trim_(config, info_.tap_count),
        encoder_(config.output_format, info_.output_channel_count) {
    info_.real_time = config.real_time;
    info_.delay_frame_count = config.delay_frame_count;
    info_.timeline = trim_.Timeline(info_.tap_count, HistoryFrames(config, info_.tap_count));
    if (config.changes_rate()) {
      info_.up_factor = config.up_factor;
      info_.down_factor = config.down_factor;
    }
    if (config.wet_gain != 1 || config.dry_gain != 0) {
      gains_.emplace(history_, config.wet_gain, config.dry_gain, DryDelay(info_));
    }
  }

  const StreamConfig& config() const override { return config_; }
  const StreamInfo& info() const override { return info_; }

  StreamSummary summary() const override {
    return {decoder_.frames_read(), encoder_.frames_written(), encoder_.clipped_samples()};
  }

  void Push(Chunk chunk) override {
    decoder_.Push(chunk);
    // A new plan would take over whenever a background thread has built it, which varies.
    if (config_.reproducible) return;
    if (decoder_.frames_available() > 0) engine_->NoteChunk(decoder_.frames_available());
  }

  Task<> QueueSwitch(FilterSwitch filter_switch, Fetch fetch) override {
    CO_RETURN_IF_ERROR(Check(filter_switch, config_, context_.limits));
    const Payer payer = {config_.tenant, Need::kRunningStream, fetch};
    CO_ASSIGN_OR_RETURN(auto loaded, co_await context_.resolve(filter_switch.filter, payer));
    CO_ASSIGN_OR_RETURN(BoundFilter filter,
                        co_await BindFilter(std::move(loaded), config_, context_.filter_limits));
    if (filter.routing.output_count != info_.output_channel_count) {
      co_return Invalid(
          "the filter {} would change the number of output channels from {} to {}; open a new "
          "stream for it",
          Quote(filter.loaded.info.name), info_.output_channel_count, filter.routing.output_count);
    }
    const int64_t buffer_samples = BufferSamples(config_, filter);
    const bool is_large = buffer_samples >= kLargeSamples;
    if (fetch == Fetch::kCacheOnly && (is_large || !engine_->QueuesQuickly(filter))) {
      co_return WouldWait();
    }
    buffer_samples_ = std::max(buffer_samples_, buffer_samples);
    Task<> queue = engine_->Queue(std::move(filter), filter_switch.fade_frame_count);
    if (is_large) co_return co_await RunOn(context_.cache.large_pool(), std::move(queue));
    co_return co_await queue;
  }

  absl::Status EndInput() override {
    RETURN_IF_ERROR(decoder_.CheckEnd());
    output_end_ = trim_.End(history_.end(), engine_->EndInput());
    return absl::OkStatus();
  }

  bool has_work() const override {
    return rendered_ < final_end_ || engine_->switch_is_due() || frames_to_append() > 0;
  }

  bool is_heavy() const override { return EstimateNanoseconds() > kLightNanoseconds; }

  bool is_small() const override { return IsSmall(config_, buffer_samples_); }
  bool is_large() const override { return buffer_samples_ >= kLargeSamples; }

  ChunkEstimate EstimateChunk() const override {
    const auto in = static_cast<double>(config_.chunk_frames_hint);
    const double out = in * config_.up_factor / config_.down_factor;
    const double samples = in * config_.channel_count + out * info_.output_channel_count;
    return {in * engine_->EstimateFrame(ChunkingFor(config_.chunk_frames_hint)) +
                kCodingNanosecondsPerSample * samples,
            in * static_cast<double>(config_.input_frame_bytes()) +
                out * static_cast<double>(encoder_.frame_bytes())};
  }

  int64_t output_frame_bytes() const override { return encoder_.frame_bytes(); }

  int64_t max_output_frames() const override {
    return output_end_.value_or(rate().OutputsFor(history_.end() + decoder_.frames_available())) -
           rendered_;
  }

  absl::StatusOr<Progress> Work(std::span<std::byte> out) override {
    const dsp::FlushDenormals flush;
    if (rendered_ == final_end_ && engine_->switch_is_due()) return Progress{0, Switch()};

    const int64_t slice_end = history_.end() + SliceFrames();
    const int64_t frames_before = encoder_.frames_written();
    const int64_t room = std::ssize(out) / encoder_.frame_bytes();
    int64_t written = 0;
    while (true) {
      if (rendered_ < final_end_) {
        if (written == room) break;
        RETURN_IF_ERROR(RenderPiece(room - written, &out[written * encoder_.frame_bytes()]));
        written = encoder_.frames_written() - frames_before;
      } else if (history_.end() < slice_end && frames_to_append() > 0 &&
                 !engine_->switch_is_due()) {
        RETURN_IF_ERROR(AppendRun());
      } else {
        break;
      }
    }
    return Progress{written * encoder_.frame_bytes()};
  }

 private:
  const dsp::RateChange& rate() const { return trim_.rate(); }

  // The rest of the chunk. After the end of the input, the silence that the output still needs.
  int64_t frames_to_append() const {
    if (!output_end_) return decoder_.frames_available();
    return rate().InputsFor(*output_end_) - rate().InputsFor(final_end_);
  }

  double EstimateNanoseconds() const {
    const int64_t frames = std::max<int64_t>(1, frames_to_append());
    const int64_t samples =
        frames * config_.channel_count + rate().OutputsFor(frames) * info_.output_channel_count;
    return engine_->EstimateNanoseconds(frames) +
           kCodingNanosecondsPerSample * static_cast<double>(samples);
  }

  int64_t SliceFrames() const {
    const double nanoseconds = EstimateNanoseconds();
    if (nanoseconds <= kSliceNanoseconds) return frames_to_append();
    const double share = kSliceNanoseconds / nanoseconds;
    return 1 + static_cast<int64_t>(share * static_cast<double>(frames_to_append()));
  }

  absl::Status AppendRun() {
    const int64_t frames = engine_->BeginRun(frames_to_append());
    if (output_end_) {
      history_.AppendSilence(frames);
      final_end_ = std::min(engine_->EndRun(), *output_end_);
      return absl::OkStatus();
    }
    for (const int64_t end = history_.end() + frames; history_.end() < end;) {
      RETURN_IF_ERROR(decoder_.Read(history_.Extend(end - history_.end())));
    }
    // With a filter shorter than up_factor, the last zeros are output only if more input follows.
    final_end_ = std::min(engine_->EndRun(), trim_.End(history_.end(), info_.tap_count - 1));
    return absl::OkStatus();
  }

  absl::Status RenderPiece(int64_t max_frames, std::byte* out) {
    Piece<T> piece;
    const dsp::Planar<T> frames = piece.First(
        info_.output_channel_count, std::min({final_end_ - rendered_, piece_frames_, max_frames}));
    const int64_t first_frame = std::exchange(rendered_, rendered_ + frames.frame_count);
    engine_->Render(frames);
    if (gains_) gains_->Apply(first_frame, frames);
    return encoder_.Write(trim_.Keep(first_frame, frames), out);
  }

  StreamInfo Switch() {
    AppliedSwitch applied = engine_->Switch();
    applied.info.real_time = info_.real_time;
    applied.info.hop_size = info_.hop_size;
    applied.info.delay_frame_count = info_.delay_frame_count;
    applied.info.timeline =
        trim_.Timeline(applied.info.tap_count, info_.timeline.history_frame_count);
    const dsp::Interval fade = {rendered_, rendered_ + applied.fade_frames};
    if (gains_) gains_->ChangeDelay(DryDelay(applied.info), fade);
    return std::move(applied.info);
  }

  const Context& context_;
  const StreamConfig config_;
  StreamInfo info_;
  Reservation memory_;
  int64_t buffer_samples_ = 0;  // For the longest filter so far.

  Decoder<T> decoder_;
  dsp::History<T> history_;
  std::unique_ptr<Engine<T>> engine_;
  int64_t piece_frames_;
  std::optional<Gains<T>> gains_;
  Trim trim_;
  Encoder<T> encoder_;

  // Positions among the frames that the engine makes.
  int64_t rendered_ = 0;               // The next frame to render.
  int64_t final_end_ = 0;              // The frames before this one need no more input.
  std::optional<int64_t> output_end_;  // The end of the output, known once the input has ended.
};

}  // namespace

Task<std::unique_ptr<Stream>> Stream::Open(StreamConfig config, const Context& context,
                                           int64_t number, Fetch fetch) {
  CO_RETURN_IF_ERROR(Check(config, context.limits, context.filter_limits));
  // The stream keeps its config, which must not keep the taps alive after a switch.
  std::optional<filter::LoadedFilter> loaded = std::exchange(config.inline_filter, std::nullopt);
  if (!loaded) {
    const Payer payer = {config.tenant, Need::kNewWork, fetch};
    CO_ASSIGN_OR_RETURN(loaded, co_await context.resolve(config.filter, payer));
  }
  CO_ASSIGN_OR_RETURN(BoundFilter filter,
                      co_await BindFilter(*std::move(loaded), config, context.filter_limits));
  const int64_t buffer_samples = BufferSamples(config, filter);
  if (fetch == Fetch::kCacheOnly && !IsSmall(config, buffer_samples)) co_return WouldWait();
  const bool is_large = buffer_samples >= kLargeSamples;
  const auto make = NeedsDouble(config) ? Pipeline<double>::Make : Pipeline<float>::Make;
  const double stagger = config.reproducible ? 0 : Stagger(number);
  auto stream = make(std::move(config), std::move(filter), stagger, context);
  if (is_large) co_return co_await RunOn(context.cache.large_pool(), std::move(stream));
  co_return co_await stream;
}

}  // namespace faltung::session
