#include "server/session/scene_room.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/kernels/signal_kernels.h"
#include "server/session/work.h"

namespace faltung::session {

Task<BoundFilter> BindRoom(const SceneConfig& config, const Context& context) {
  const Payer payer = {config.tenant};
  CO_ASSIGN_OR_RETURN(filter::LoadedFilter room, co_await context.resolve(config.room, payer));
  const filter::FilterInfo& info = room.info;
  if (info.is_bank()) {
    co_return Invalid("room is {}; it must be a plain filter, as for Convolve", Mention(info));
  }
  if (info.channel_count > dsp::kEars || info.input_count > 1) {
    co_return Invalid(
        "room is {}, with {} channels and {} inputs; it must lead one input to 1 or 2 outputs",
        Mention(info), info.channel_count, std::max(1, info.input_count));
  }
  const StreamConfig mono = {.sample_rate_hz = config.sample_rate_hz, .resample_filter = true};
  co_return co_await BindFilter(std::move(room), mono, context.filter_limits);
}

template <typename T>
Task<std::unique_ptr<SceneRoom<T>>> SceneRoom<T>::Make(BoundFilter filter, int64_t chunk_frames,
                                                       int64_t number, const Context& context) {
  auto room = std::make_unique<SceneRoom>();
  room->channel_count_ = filter.routing.output_count;
  room->tap_count_ = filter.tap_count();
  const StreamConfig config = {.chunk_frames_hint = chunk_frames};
  CO_ASSIGN_OR_RETURN(
      room->engine_, co_await PartitionedEngine<T>::Make(std::move(filter), config, Stagger(number),
                                                         room->history_, context));
  co_return std::move(room);
}

template <typename T>
void SceneRoom<T>::Add(const T* input, T gain, const dsp::Planar<T>& scratch,
                       const dsp::Planar<T>& ears) {
  // Once the room has died away, leaving out more silence changes nothing.
  if (input == nullptr && ringing_frames_ <= 0) return;
  const int64_t count = ears.frame_count;
  ringing_frames_ = input != nullptr ? tap_count_ : ringing_frames_ - count;

  const dsp::Planar<T> wet = scratch.Channels(0, channel_count_);
  engine_->NoteChunk(count);
  for (int64_t done = 0; done < count;) {
    const dsp::Planar<T> run = wet.Slice(done, engine_->BeginRun(count - done));
    for (const int64_t end = done + run.frame_count; done < end;) {
      const dsp::Planar<T> frames = history_.Extend(end - done);
      if (input == nullptr) std::fill_n(frames[0], frames.frame_count, T{0});
      if (input != nullptr) std::copy_n(input + done, frames.frame_count, frames[0]);
      done += frames.frame_count;
    }
    engine_->Render(run);
  }
  for (int ear = 0; ear < dsp::kEars; ++ear) {
    dsp::SignalKernels<T>::Best().AddScaled(wet[ear % channel_count_], gain, count, ears[ear]);
  }
}

template class SceneRoom<float>;
template class SceneRoom<double>;

}  // namespace faltung::session
