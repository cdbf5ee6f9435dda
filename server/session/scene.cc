#include "server/session/scene.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "server/base/errors.h"
#include "server/dsp/kernels/denormals.h"
#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/spatial/mixer.h"
#include "server/filter/derived.h"
#include "server/session/decoder.h"
#include "server/session/encoder.h"
#include "server/session/pairs.h"
#include "server/session/scene_room.h"

namespace faltung::session {
namespace {

using dsp::kEars;

// By default a response lasts as long as 128 taps at 48 kHz.
constexpr double kHertzPerDefaultTap = 48'000.0 / 128;
// The tails are rendered in pieces of at least this size.
constexpr int64_t kMinMixFrames = 2048;
constexpr int64_t kLargeSceneBytes = 32 << 20;

template <typename T>
class Mixdown final : public Scene {
 public:
  static Task<std::unique_ptr<Scene>> Make(SceneConfig config, filter::LoadedFilter bank,
                                           int64_t number, const Context& context) {
    CO_ASSIGN_OR_RETURN(Reservation memory, bank.Reserve(kFixedBytes, "a scene"));
    std::optional<BoundFilter> room;
    if (!config.room.empty()) {
      CO_ASSIGN_OR_RETURN(room, co_await BindRoom(config, context));
    }
    const dsp::ResponseFormat format = {config.sample_rate_hz, config.tap_count};
    CO_ASSIGN_OR_RETURN(auto spectra, co_await filter::BankSpectraOf<T>(bank, format));
    auto scene = std::make_unique<Mixdown>(config, bank.info, room, std::move(spectra), context);
    scene->fixed_memory_ = std::move(memory);
    scene->room_number_ = number;
    if (room) {
      // This trial computes the room's spectra, so that the first listeners need not wait for them.
      const int64_t frames = config.chunk_frames_hint;
      CO_ASSIGN_OR_RETURN(auto trial, co_await SceneRoom<T>::Make(*room, frames, 0, context));
      scene->room_frame_cost_ = trial->EstimateFrame(frames);
    }
    co_return std::move(scene);
  }

  Mixdown(const SceneConfig& config, const filter::FilterInfo& bank,
          const std::optional<BoundFilter>& room,
          std::shared_ptr<const dsp::BankSpectra<T>> spectra, const Context& context)
      : context_(context),
        config_(config),
        info_{bank,
              room ? std::optional(room->loaded.info) : std::nullopt,
              config.sample_rate_hz,
              config.tap_count,
              std::max(config.tap_count, room ? room->tap_count() : 0) - 1,
              config.real_time},
        room_(room),
        pairs_(config.reference_distance_m),
        mixer_(std::move(spectra)),
        encoder_(config.output_format, kEars) {}

  const SceneConfig& config() const override { return config_; }
  const SceneInfo& info() const override { return info_; }
  StreamSummary summary() const override { return summary_; }

  Task<> Push(SceneChunk chunk, Fetch fetch) override {
    CO_RETURN_IF_ERROR(Check(chunk, config_));
    const Payer payer = {config_.tenant, Need::kRunningStream, fetch};
    const int64_t sounding =
        std::ranges::count_if(chunk.sources, [](const Source& s) { return !s.samples.empty(); });
    CO_RETURN_IF_ERROR(Grow(chunk, sounding, payer));
    CO_RETURN_IF_ERROR(co_await SeatListeners(chunk, payer));

    mixer_.Start(sounding, chunk.frame_count);
    int64_t next = 0;
    for (Source& source : chunk.sources) {
      if (source.samples.empty()) continue;
      T* const samples = mixer_.samples(next);
      Decoder<T> decoder(config_.input_format, 1);
      decoder.Push(source.samples);
      CO_RETURN_IF_ERROR(
          About("source", source.id, decoder.Read({samples, 0, 1, chunk.frame_count})));
      // Zeros cost no more than no samples do.
      const bool is_silent = std::all_of(samples, samples + chunk.frame_count, std::logical_not());
      if (is_silent) source.samples.clear();
      if (!is_silent) ++next;
    }
    summary_.input_frame_count += chunk.frame_count;
    StartAnswer(chunk.frame_count, next);
    pairs_.Advance(std::move(chunk));
    co_return absl::OkStatus();
  }

  void EndInput() override {
    if (!seats_.empty() && info_.tail_frame_count > 0) StartAnswer(info_.tail_frame_count, 0);
  }

  bool has_work() const override { return pending_listeners() > 0; }
  bool is_heavy() const override {
    return listener_cost_ * static_cast<double>(pending_listeners()) > kLightNanoseconds;
  }
  bool is_large() const override {
    return listener_cost_ > kSliceNanoseconds || memory_.bytes() > kLargeSceneBytes;
  }

  SceneSize size() const override { return size_; }

  ChunkEstimate Estimate(const SceneSize& size) const override {
    const auto [sources, listeners, frames] = size;
    const auto n = static_cast<double>(frames);
    const double per_person = mixer_.PersonCost(frames) + kCodingNanosecondsPerSample * n;
    return {sources * listeners * mixer_.PairCost(frames) + (sources + listeners) * per_person +
                listeners * n * room_frame_cost_,
            n * (sources * static_cast<double>(dsp::BytesPerSample(config_.input_format)) +
                 listeners * static_cast<double>(encoder_.frame_bytes()))};
  }

  int64_t pending_listeners() const override { return std::ssize(seats_) - next_listener_; }
  int64_t pending_bytes() const override {
    return (pending_listeners() * size_.frames - encoder_.frames_written()) *
           encoder_.frame_bytes();
  }

  absl::Status Work(Destination destination) override {
    const dsp::FlushDenormals flush;
    for (double spent = 0; has_work() && spent < kSliceNanoseconds; spent += listener_cost_) {
      const uint64_t id = pairs_.chunk().listeners[next_listener_].id;
      std::span<std::byte> out = destination(id, frames_left());
      if (out.empty()) break;
      while (!out.empty()) {
        if (unsent_.frame_count == 0) Render(*seats_.at(id));
        const int64_t count =
            std::min(unsent_.frame_count, std::ssize(out) / encoder_.frame_bytes());
        RETURN_IF_ERROR(About("listener", id, encoder_.Write(unsent_.Slice(0, count), out.data())));
        unsent_ = unsent_.Slice(count, unsent_.frame_count - count);
        out = out.subspan(count * encoder_.frame_bytes());
      }
      if (frames_left() > 0) continue;
      summary_.clipped_sample_count += encoder_.clipped_samples();
      encoder_ = Encoder<T>(config_.output_format, kEars);
      ++next_listener_;
    }
    return absl::OkStatus();
  }

 private:
  // What a listener keeps from chunk to chunk.
  struct Seat {
    Reservation memory;
    std::vector<T> tails;  // Of both ears, without the room.
    std::unique_ptr<SceneRoom<T>> room;
  };
  using Seats = absl::flat_hash_map<uint64_t, std::unique_ptr<Seat>>;

  // The channels of `scratch_`.
  enum Channel { kMix = 0, kWet = kEars, kSend = 2 * kEars, kSendChange, kChannelCount };

  int64_t tail_frames() const { return config_.tap_count - 1; }
  int64_t frames_left() const { return size_.frames - encoder_.frames_written(); }

  // Reserves the memory for mixing the chunk.
  absl::Status Grow(const SceneChunk& chunk, int64_t sounding, const Payer& payer) {
    const int64_t frames = std::max(
        {scratch_.capacity(), kMinMixFrames + tail_frames(), chunk.frame_count + tail_frames()});
    pairs_bytes_ = std::max(pairs_bytes_, Pairs::BytesFor(chunk));
    const int64_t bytes = pairs_bytes_ + mixer_.BytesFor(sounding, chunk.frame_count) +
                          dsp::PlanarBuffer<T>::BytesFor(kChannelCount, frames);
    if (bytes <= memory_.bytes()) return absl::OkStatus();
    if (payer.fetch == Fetch::kCacheOnly) return WouldWait();
    ASSIGN_OR_RETURN(memory_,
                     context_.cache.memory().ReserveOwn({bytes, "the scene's chunk", payer}));
    if (frames > scratch_.capacity()) scratch_ = dsp::PlanarBuffer<T>(kChannelCount, frames);
    return absl::OkStatus();
  }

  // Frees the seats of listeners who have left, and makes those of listeners who join.
  Task<> SeatListeners(const SceneChunk& chunk, Payer payer) {
    const auto is_seated = [&](const Listener& listener) { return seats_.contains(listener.id); };
    const int64_t staying = std::ranges::count_if(chunk.listeners, is_seated);
    if (staying == std::ssize(seats_) && staying == std::ssize(chunk.listeners)) {
      co_return absl::OkStatus();
    }
    if (payer.fetch == Fetch::kCacheOnly) co_return WouldWait();

    Seats stayed;
    for (const Listener& listener : chunk.listeners) stayed.insert(seats_.extract(listener.id));
    seats_ = std::move(stayed);
    // A scene that has to wait for memory should not hold that of some of its new listeners.
    Seats joined;
    for (const Listener& listener : chunk.listeners) {
      if (is_seated(listener)) continue;
      auto seat = std::make_unique<Seat>();
      const int64_t bytes = dsp::Buffer<T>::BytesFor(kEars * tail_frames()) + sizeof(Seat);
      CO_ASSIGN_OR_RETURN(seat->memory,
                          context_.cache.memory().ReserveOwn({bytes, "a listener's tail", payer}));
      seat->tails.resize(kEars * tail_frames());
      if (room_) {
        room_->loaded.payer = payer;
        CO_ASSIGN_OR_RETURN(seat->room, co_await SceneRoom<T>::Make(*room_, chunk.frame_count,
                                                                    room_number_++, context_));
      }
      joined[listener.id] = std::move(seat);
    }
    seats_.merge(joined);
    co_return absl::OkStatus();
  }

  void StartAnswer(int64_t frame_count, int64_t sounding) {
    size_ = {static_cast<double>(sounding), static_cast<double>(seats_.size()), frame_count};
    next_listener_ = 0;
    listener_cost_ =
        Estimate({0, 1, frame_count}).nanoseconds + size_.sources * mixer_.PairCost(frame_count);
    summary_.output_frame_count += frame_count;
  }

  // Makes the next frames of the current listener: a whole chunk, or a piece of the tail.
  void Render(Seat& seat) {
    const auto& kernels = dsp::SignalKernels<T>::Best();
    const int64_t count = std::min(frames_left(), scratch_.capacity() - tail_frames());
    const dsp::Planar<T> all = scratch_.First(count);
    unsent_ = all.Channels(kMix, kEars);
    for (int ear = 0; ear < kEars; ++ear) {
      const T* const tail = seat.tails.data() + ear * tail_frames();
      std::fill_n(std::copy_n(tail, tail_frames(), unsent_[ear]), count, T{0});
    }

    // The room's input is a ramp from the sum with the old gains to the sum with the new ones.
    bool has_send = false;
    const auto hear = [&](int64_t source, const PairState& before, const PairState& now) {
      mixer_.Hear(source, before.arrival, now.arrival);
      if (seat.room == nullptr) return;
      if (!std::exchange(has_send, true)) {
        for (const Channel sum : {kSend, kSendChange}) std::fill_n(all[sum], count, T{0});
      }
      const T* const samples = mixer_.samples(source);
      kernels.AddScaled(samples, static_cast<T>(now.gain), count, all[kSend]);
      if (before.gain == now.gain) return;
      kernels.AddScaled(samples, static_cast<T>(before.gain - now.gain), count, all[kSendChange]);
    };
    if (size_.sources > 0) {
      pairs_.ForEachSource(next_listener_, hear);
      mixer_.Render(unsent_);
    }
    for (int ear = 0; ear < kEars; ++ear) {
      std::copy_n(unsent_[ear] + count, tail_frames(), seat.tails.data() + ear * tail_frames());
    }

    if (seat.room == nullptr) return;
    if (has_send) {
      kernels.Add(all[kSend], count, all[kSendChange]);
      kernels.Crossfade(all[kSendChange], 0, count, count, all[kSend]);
    }
    seat.room->Add(has_send ? all[kSend] : nullptr, static_cast<T>(config_.room_gain),
                   all.Channels(kWet, kEars), unsent_);
  }

  const Context& context_;
  const SceneConfig config_;
  const SceneInfo info_;
  StreamSummary summary_;
  Reservation fixed_memory_;
  Reservation memory_;  // For pairs_, mixer_ and scratch_.
  int64_t pairs_bytes_ = 0;

  std::optional<BoundFilter> room_;
  double room_frame_cost_ = 0;
  int64_t room_number_ = 0;

  Pairs pairs_;
  Seats seats_;  // One for each listener of the current chunk.
  dsp::Mixer<T> mixer_;
  dsp::PlanarBuffer<T> scratch_{0, 0};

  // The answer that is being made, to a chunk or to the end of the input.
  SceneSize size_;
  double listener_cost_ = 0;
  int64_t next_listener_ = 0;
  dsp::Planar<T> unsent_;  // The frames of that listener that are rendered, but not yet encoded.
  Encoder<T> encoder_;     // Each listener gets a new one.
};

}  // namespace

Task<std::unique_ptr<Scene>> Scene::Open(SceneConfig config, const Context& context,
                                         int64_t number) {
  CO_RETURN_IF_ERROR(Check(config));
  const Payer payer = {config.tenant};
  CO_ASSIGN_OR_RETURN(filter::LoadedFilter bank, co_await context.resolve(config.bank, payer));
  if (!bank.info.is_bank()) {
    co_return Invalid(
        "bank is {}, which has no directions; use it with Convolve or as the room, and register a "
        "bank with directions",
        Mention(bank.info));
  }
  config.chunk_frames_hint = std::min(config.chunk_frames_hint, kMaxSceneFrames);
  if (config.sample_rate_hz == 0) config.sample_rate_hz = bank.info.sample_rate_hz;
  if (config.tap_count == 0) {
    config.tap_count = std::llround(std::clamp<double>(
        std::ceil(config.sample_rate_hz / kHertzPerDefaultTap), 1, kMaxResponseTaps));
  }
  const auto make = NeedsDouble(config) ? Mixdown<double>::Make : Mixdown<float>::Make;
  co_return co_await make(std::move(config), std::move(bank), number, context);
}

}  // namespace faltung::session
