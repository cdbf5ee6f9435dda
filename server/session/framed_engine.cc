#include "server/session/framed_engine.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/filter/derived.h"

namespace faltung::session {
namespace {

// An upper estimate for large FFT sizes, except for large primes.
constexpr double kNanosecondsPerFftPoint = 10;

constexpr std::string_view kPurpose = "the framing's buffers";

}  // namespace

template <typename T>
Task<std::unique_ptr<Engine<T>>> FramedEngine<T>::Make(const BoundFilter& filter,
                                                       const StreamConfig& config,
                                                       dsp::History<T>& history,
                                                       const Context& context) {
  const Framing& framing = *config.framing;
  const int outputs = filter.routing.output_count;
  std::unique_ptr<FramedEngine> engine;
  {
    // This also covers the window in double, which is freed before the buffers are allocated.
    CO_ASSIGN_OR_RETURN(const int64_t fft_size,
                        EstimateFftSize(framing, filter.tap_count(), context.limits));
    const int64_t bytes =
        dsp::TextbookProcessor<T>::BytesFor(framing.window_size, outputs, fft_size);
    CO_ASSIGN_OR_RETURN(auto memory, filter.loaded.Reserve(bytes, kPurpose));
    CO_ASSIGN_OR_RETURN(const Segmentation segmentation,
                        ChooseSegmentation(framing, filter.tap_count(), context.limits));
    engine.reset(new FramedEngine(config, segmentation, outputs, history, context));
    memory.ShrinkTo(dsp::Buffer<T>::BytesFor(framing.window_size));
    engine->processor_memory_ = std::move(memory);
  }
  CO_RETURN_IF_ERROR(co_await engine->AddSpan(filter, engine->processor_.next_segment().begin));
  co_return std::move(engine);
}

template <typename T>
FramedEngine<T>::FramedEngine(const StreamConfig& config, const Segmentation& segmentation,
                              int output_count, dsp::History<T>& history, const Context& context)
    : context_(context),
      history_(history),
      framing_(*config.framing),
      history_frames_(std::max(
          {kMinHistoryFrames, config.history_frame_count, config.delay_frame_count.value_or(0)})),
      hop_(segmentation.hop),
      processor_(segmentation.window, hop_, output_count) {}

template <typename T>
Task<> FramedEngine<T>::AddSpan(const BoundFilter& filter, int64_t start) {
  CO_ASSIGN_OR_RETURN(const int64_t fft_size,
                      ChooseFftSize(framing_, hop_, filter.tap_count(), context_.limits));
  // The dry path reads the past as far back as the lead, or as the alignment's delay.
  const int64_t capacity = framing_.window_size + std::max(history_frames_, filter.loaded.lead);
  const int64_t history_bytes = dsp::History<T>::BytesFor(history_.channel_count(), capacity);
  const int64_t processor_bytes = dsp::TextbookProcessor<T>::BytesFor(
      framing_.window_size, filter.routing.output_count, fft_size);
  CO_ASSIGN_OR_RETURN(const auto old_history,
                      filter.Grow(history_memory_, history_bytes, "the stream's history"));
  CO_ASSIGN_OR_RETURN(const auto old_buffers,
                      filter.Grow(processor_memory_, processor_bytes, kPurpose));
  CO_ASSIGN_OR_RETURN(auto spectrum, co_await filter::WholeSpectrumOf<T>(filter.loaded, fft_size));
  history_.Reserve(capacity);
  processor_.Reserve(fft_size);
  if (!spans_.empty() && spans_.back().start == start) spans_.pop_back();
  spans_.push_back({start, std::move(spectrum), filter.routing});
  co_return absl::OkStatus();
}

template <typename T>
int64_t FramedEngine<T>::BeginRun(int64_t wanted) {
  return std::min(wanted, processor_.next_segment().end - history_.end());
}

template <typename T>
int64_t FramedEngine<T>::EndRun() {
  if (const dsp::Interval segment = processor_.next_segment(); history_.end() == segment.end) {
    if (input_end_ && segment.begin >= *input_end_) {
      processor_.SkipSegment();
    } else {
      processor_.AddSegment(history_, *spans_.front().spectrum, spans_.front().routing);
    }
  }
  RetireFinishedSpan();
  return std::max<int64_t>(0, processor_.next_segment().begin);
}

template <typename T>
void FramedEngine<T>::RetireFinishedSpan() {
  const dsp::Interval next = processor_.next_segment();
  if (spans_.size() < 2 || spans_[1].start > next.begin) return;
  const int64_t tap_count = spans_.front().spectrum->tap_count();
  std::erase_if(tail_ends_, [&](const auto& past) { return past.second <= history_.end(); });
  tail_ends_[tap_count] = next.end - hop_ + tap_count - 1;
  context_.Discard(std::move(spans_.front().spectrum));
  spans_.pop_front();
}

template <typename T>
Task<> FramedEngine<T>::Queue(BoundFilter filter, int64_t /*fade_frames*/) {
  const int64_t start = dsp::RoundUp(history_.end(), hop_);
  CO_RETURN_IF_ERROR(co_await AddSpan(filter, start));
  // Without overlap the next segment may be the new filter's already.
  RetireFinishedSpan();
  unannounced_ = filter.Describe(start);
  co_return absl::OkStatus();
}

template <typename T>
AppliedSwitch FramedEngine<T>::Switch() {
  return {*std::exchange(unannounced_, std::nullopt), hop_};
}

template <typename T>
int64_t FramedEngine<T>::EndInput() {
  const int64_t end = history_.end();
  input_end_ = end;
  int64_t tap_count = 1;
  for (const auto& [taps, sound_end] : tail_ends_) {
    if (sound_end > end) tap_count = std::max(tap_count, taps);
  }
  // Each span that starts within the input has a segment that is not complete yet.
  for (const FilterSpan& span : spans_) {
    if (span.start < end) tap_count = std::max(tap_count, span.spectrum->tap_count());
  }
  return tap_count - 1;
}

template <typename T>
double FramedEngine<T>::EstimateNanoseconds(int64_t frames) const {
  const int64_t beyond = history_.end() + frames - processor_.next_segment().end;
  const int64_t segments = switch_is_due() || beyond < 0 ? 0 : 1 + beyond / hop_;
  double costliest = 0;
  for (const FilterSpan& span : spans_) costliest = std::max(costliest, SegmentNanoseconds(span));
  return static_cast<double>(segments) * costliest;
}

template <typename T>
double FramedEngine<T>::EstimateFrame(dsp::Chunking /*chunking*/) const {
  return SegmentNanoseconds(spans_.back()) / static_cast<double>(hop_);
}

template <typename T>
double FramedEngine<T>::SegmentNanoseconds(const FilterSpan& span) {
  const int64_t points = span.spectrum->fft().size() * std::ssize(span.routing.paths);
  return kNanosecondsPerFftPoint * static_cast<double>(points);
}

template class FramedEngine<float>;
template class FramedEngine<double>;

}  // namespace faltung::session
