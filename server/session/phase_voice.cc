#include "server/session/phase_voice.h"

#include <algorithm>
#include <utility>

#include "server/dsp/kernels/format_kernels.h"
#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/rates/phase_matrix.h"
#include "server/filter/derived.h"

namespace faltung::session {
namespace {

// How many periods are dealt out or gathered at a time: about what the first-level cache holds, but
// at least a cache line of each channel.
int64_t PeriodsAtATime(int64_t period_frames) {
  return dsp::RoundUp(dsp::CeilDiv(2048, period_frames), 16);
}

// Enough for runs of one block. A phase matrix has so many channels that more would crowd the
// processor's cache.
int64_t PeriodsKept(const BoundFilter& matrix) {
  return matrix.tap_count() + dsp::MaxBlock(matrix.tap_count());
}

}  // namespace

template <typename T>
Task<std::unique_ptr<PhaseVoice<T>>> PhaseVoice<T>::Make(const BoundFilter& filter,
                                                         dsp::RateChange rate,
                                                         dsp::Chunking chunking, double stagger,
                                                         const dsp::History<T>& input,
                                                         const Context& context) {
  // The paths exist up to three times: in the voice, in its successor, and while either is made.
  const int64_t path_bytes =
      3 * dsp::CountPhasePaths(filter.routing, rate) * int64_t{sizeof(dsp::Path)};
  CO_ASSIGN_OR_RETURN(Reservation memory, filter.loaded.Reserve(path_bytes, "the rate change"));
  BoundFilter matrix = {.routing = dsp::RoutePhases(filter.routing, rate)};
  CO_ASSIGN_OR_RETURN(matrix.loaded, co_await filter::SplitIntoPhases(filter.loaded, rate));

  const int output_count = filter.routing.output_count;
  CO_ASSIGN_OR_RETURN(
      Reservation buffers,
      filter.loaded.Reserve(BytesFor(matrix, output_count, rate), "the rate change"));
  chunking = dsp::InPeriods(chunking, rate);
  const dsp::StartPoint start_point = {.stagger = stagger};
  CO_ASSIGN_OR_RETURN(auto voice, co_await Voice<T>::Make(std::move(matrix), chunking, start_point,
                                                          nullptr, context));
  std::unique_ptr<PhaseVoice> result(
      new PhaseVoice(std::move(voice), output_count, rate, chunking, input));
  result->path_memory_ = std::move(memory);
  result->buffer_memory_ = std::move(buffers);
  co_return std::move(result);
}

template <typename T>
PhaseVoice<T>::PhaseVoice(std::unique_ptr<Voice<T>> voice, int output_count, dsp::RateChange rate,
                          dsp::Chunking chunking, const dsp::History<T>& input)
    : input_(input),
      period_inputs_(rate.period_inputs()),
      period_outputs_(rate.period_outputs()),
      first_start_(rate.NewestInput(0) + 1 - period_inputs_),
      voice_(std::move(voice)),
      max_block_(dsp::MaxBlock(voice_->filter().tap_count())),
      watcher_(chunking, voice_->filter().tap_count()),
      history_(voice_->filter().routing.input_count, PeriodsKept(voice_->filter())),
      phases_(voice_->filter().routing.output_count, PeriodsAtATime(period_outputs_)),
      scratch_(PeriodsAtATime(period_inputs_) * period_inputs_),
      gathered_(output_count, phases_.capacity() * period_outputs_) {}

template <typename T>
int64_t PhaseVoice<T>::BytesFor(const BoundFilter& matrix, int output_count,
                                const dsp::RateChange& rate) {
  const int64_t periods = PeriodsAtATime(rate.period_outputs());
  return dsp::History<T>::BytesFor(matrix.routing.input_count, PeriodsKept(matrix)) +
         dsp::PlanarBuffer<T>::BytesFor(matrix.routing.output_count, periods) +
         dsp::Buffer<T>::BytesFor(PeriodsAtATime(rate.period_inputs()) * rate.period_inputs()) +
         dsp::PlanarBuffer<T>::BytesFor(output_count, periods * rate.period_outputs());
}

template <typename T>
int64_t PhaseVoice<T>::input_frames_needed() const {
  return (max_block_ + 2) * period_inputs_;
}

template <typename T>
void PhaseVoice<T>::NoteChunk(int64_t frames) {
  const int64_t periods = PeriodsIn(frames);
  if (periods > 0 && watcher_.Note(history_.end(), periods)) {
    voice_->Replan(watcher_.chunking(), history_);
  }
}

template <typename T>
int64_t PhaseVoice<T>::BeginRun(int64_t wanted) {
  int64_t periods = PeriodsIn(wanted);
  if (periods == 0) return wanted;
  // A run is at most one block, because a block of thousands of channels is much work already.
  periods = voice_->BeginRun(periods, history_);
  periods = std::min({periods, voice_->SharedRoom(), max_block_});
  return std::min(wanted, StartOf(history_.end() + periods + 1) - 1 - input_.end());
}

template <typename T>
void PhaseVoice<T>::EndRun() {
  const auto phase_count = static_cast<int>(period_inputs_);
  for (int64_t left = PeriodsIn(0); left > 0; left = PeriodsIn(0)) {
    const int64_t first = StartOf(history_.end());
    const dsp::Planar<T> dealt = history_.Extend(std::min(left, scratch_.size() / phase_count));
    for (int c = 0; c < input_.channel_count(); ++c) {
      const T* samples =
          input_.View(c, first, dealt.frame_count * phase_count, scratch_.data(), {});
      dsp::FormatKernels<T>::Best().Deinterleave(reinterpret_cast<const std::byte*>(samples),
                                                 dealt.Channels(c * phase_count, phase_count));
    }
  }
}

template <typename T>
void PhaseVoice<T>::Render(const dsp::Planar<T>& out) {
  for (int64_t done = 0; done < out.frame_count;) {
    if (ready_.frame_count == 0) GatherPeriods();
    const int64_t count = std::min(ready_.frame_count, out.frame_count - done);
    for (int c = 0; c < out.channel_count; ++c) std::copy_n(ready_[c], count, out[c] + done);
    ready_ = ready_.Slice(count, ready_.frame_count - count);
    done += count;
  }
}

template <typename T>
void PhaseVoice<T>::GatherPeriods() {
  const int64_t periods = std::min(phases_.capacity(), history_.end() - gathered_periods_);
  const dsp::Planar<T> phases = phases_.First(periods);
  voice_->Render(history_, phases);
  gathered_periods_ += periods;
  ready_ = gathered_.First(periods * period_outputs_);
  const auto phase_count = static_cast<int>(period_outputs_);
  const int share = phases.channel_count / ready_.channel_count;
  for (int c = 0; c < ready_.channel_count; ++c) {
    const dsp::Planar<T> own = phases.Channels(c * share, share);
    for (int i = phase_count; i < share; ++i) {
      dsp::SignalKernels<T>::Best().Add(own[i], periods, own[i % phase_count]);
    }
    // The encoder finds any overflow.
    dsp::FormatKernels<T>::Best().Interleave(own.Channels(0, phase_count),
                                             reinterpret_cast<std::byte*>(ready_[c]));
  }
}

template <typename T>
double PhaseVoice<T>::EstimateNanoseconds(int64_t frames) const {
  const int64_t periods =
      std::max<int64_t>(1, history_.end() - gathered_periods_ + PeriodsIn(frames));
  return voice_->EstimateNanoseconds(history_.end(), periods) +
         dsp::PhaseOverhead(voice_->filter().routing, periods);
}

template <typename T>
double PhaseVoice<T>::EstimatePeriod(dsp::Chunking periods) const {
  return voice_->EstimateFrame(periods) +
         dsp::PhaseOverhead(voice_->filter().routing, periods.frames) /
             static_cast<double>(periods.frames);
}

template class PhaseVoice<float>;
template class PhaseVoice<double>;

}  // namespace faltung::session
