#include "server/session/partitioned_engine.h"

#include <algorithm>
#include <utility>

#include "server/dsp/kernels/signal_kernels.h"

namespace faltung::session {
namespace {

constexpr int64_t kFadeBatch = 1024;

}  // namespace

template <typename T>
Task<std::unique_ptr<PartitionedEngine<T>>> PartitionedEngine<T>::Make(BoundFilter filter,
                                                                       const StreamConfig& config,
                                                                       double stagger,
                                                                       dsp::History<T>& history,
                                                                       const Context& context) {
  std::unique_ptr<PartitionedEngine> engine(
      new PartitionedEngine(config, filter.tap_count(), stagger, history, context));
  CO_ASSIGN_OR_RETURN(engine->voice_, co_await engine->MakeVoice(std::move(filter), 0));
  co_return std::move(engine);
}

template <typename T>
PartitionedEngine<T>::PartitionedEngine(const StreamConfig& config, int64_t tap_count,
                                        double stagger, dsp::History<T>& history,
                                        const Context& context)
    : context_(context),
      history_(history),
      history_frames_(HistoryFrames(config, tap_count)),
      delay_(config.delay_frame_count.value_or(0)),
      stagger_(stagger),
      watcher_(ChunkingFor(config.chunk_frames_hint), tap_count) {}

template <typename T>
Task<std::unique_ptr<Voice<T>>> PartitionedEngine<T>::MakeVoice(BoundFilter filter,
                                                                int64_t start_frame) {
  const int64_t capacity =
      std::max(history_frames_, dsp::HistoryNeeded(std::max(filter.tap_count(), delay_)));
  const int64_t bytes = dsp::History<T>::BytesFor(history_.channel_count(), capacity);
  CO_ASSIGN_OR_RETURN(const auto old_memory,
                      filter.Grow(history_memory_, bytes, "the stream's history"));
  const dsp::StartPoint start_point = {
      .frame = start_frame,
      .chunk_start = history_.end(),
      .first_input_frame = std::max<int64_t>(0, start_frame - history_frames_),
      .stagger = stagger_};
  CO_ASSIGN_OR_RETURN(auto voice, co_await Voice<T>::Make(std::move(filter), watcher_.chunking(),
                                                          start_point, voice_.get(), context_));
  history_.Reserve(capacity);
  co_return std::move(voice);
}

template <typename T>
void PartitionedEngine<T>::NoteChunk(int64_t frames) {
  // If this stream was the thread's last, its state is still in the processor's cache.
  thread_local const void* last_engine = nullptr;
  if (std::exchange(last_engine, this) != this) voice_->Prefetch(history_, frames);
  if (!watcher_.Note(history_.end(), frames)) return;
  voice_->Replan(watcher_.chunking(), history_);
  if (waiting_ != nullptr) waiting_->Replan(watcher_.chunking(), history_);
}

template <typename T>
int64_t PartitionedEngine<T>::BeginRun(int64_t wanted) {
  if (waiting_ != nullptr) wanted = std::min(wanted, fade_.end - history_.end());
  if (outgoing_ == nullptr) return voice_->BeginRun(wanted, history_);
  wanted = voice_->BeginRun(outgoing_->BeginRun(wanted, history_), history_);
  return std::min({wanted, voice_->SharedRoom(), outgoing_->SharedRoom()});
}

template <typename T>
void PartitionedEngine<T>::Render(const dsp::Planar<T>& out) {
  voice_->Render(history_, out);
  if (outgoing_ != nullptr) MixOutgoing(out);
  rendered_ += out.frame_count;
}

template <typename T>
void PartitionedEngine<T>::MixOutgoing(const dsp::Planar<T>& out) {
  const int64_t fading = std::min(out.frame_count, fade_.end - rendered_);
  for (int64_t done = 0; done < fading; done += kFadeBatch) {
    const dsp::Planar<T> old = outgoing_frames_->First(std::min(kFadeBatch, fading - done));
    outgoing_->Render(history_, old);
    for (int c = 0; c < out.channel_count; ++c) {
      dsp::SignalKernels<T>::Best().Crossfade(old[c], rendered_ + done - fade_.begin,
                                              fade_.end - fade_.begin, old.frame_count,
                                              out[c] + done);
    }
  }
  if (rendered_ + fading == fade_.end) Retire(std::move(outgoing_));
}

template <typename T>
Task<> PartitionedEngine<T>::Queue(BoundFilter filter, int64_t fade_frames) {
  if (!outgoing_frames_) {
    const int outputs = filter.routing.output_count;
    const int64_t bytes = dsp::PlanarBuffer<T>::BytesFor(outputs, kFadeBatch);
    CO_ASSIGN_OR_RETURN(fade_memory_, filter.loaded.Reserve(bytes, "the fade"));
    outgoing_frames_.emplace(outputs, kFadeBatch);
  }
  waiting_.reset();
  const int64_t start_frame = outgoing_ != nullptr ? fade_.end : history_.end();
  CO_ASSIGN_OR_RETURN(waiting_, co_await MakeVoice(std::move(filter), start_frame));
  waiting_fade_frames_ = fade_frames;
  co_return absl::OkStatus();
}

template <typename T>
bool PartitionedEngine<T>::QueuesQuickly(const BoundFilter& filter) const {
  // Enlarging the history, or freeing a large voice that waits, would take too long.
  return dsp::HistoryNeeded(filter.tap_count()) <= history_.capacity() &&
         (waiting_ == nullptr || waiting_->is_small());
}

template <typename T>
AppliedSwitch PartitionedEngine<T>::Switch() {
  waiting_->Enter(history_);
  outgoing_ = std::exchange(voice_, std::move(waiting_));
  fade_ = {history_.end(), history_.end() + waiting_fade_frames_};
  if (waiting_fade_frames_ == 0) Retire(std::move(outgoing_));
  return {voice_->filter().Describe(fade_.begin), waiting_fade_frames_};
}

template <typename T>
int64_t PartitionedEngine<T>::EndInput() {
  if (waiting_ != nullptr) Retire(std::move(waiting_));
  const int64_t outgoing_taps = outgoing_ != nullptr ? outgoing_->filter().tap_count() : 1;
  return std::max(voice_->filter().tap_count(), outgoing_taps) - 1;
}

template <typename T>
double PartitionedEngine<T>::EstimateNanoseconds(int64_t frames) const {
  const int64_t now = history_.end();
  if (switch_is_due()) return waiting_->EstimateEntry(now);
  return voice_->EstimateNanoseconds(now, frames) +
         (outgoing_ != nullptr ? outgoing_->EstimateNanoseconds(now, frames) : 0);
}

template <typename T>
void PartitionedEngine<T>::Retire(std::unique_ptr<Voice<T>> voice) {
  if (!voice->is_small()) context_.Discard(std::move(voice));
}

template class PartitionedEngine<float>;
template class PartitionedEngine<double>;

}  // namespace faltung::session
