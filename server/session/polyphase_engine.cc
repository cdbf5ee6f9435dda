#include "server/session/polyphase_engine.h"

#include <algorithm>
#include <utility>

#include "server/dsp/partitioned/block_transform.h"
#include "server/dsp/rates/phase_matrix.h"
#include "server/filter/derived.h"

namespace faltung::session {
namespace {

// The choice between dot products and a PhaseVoice is made once. Without a hint it assumes large
// chunks, because with small ones the messages cost more than either method does.
dsp::Chunking ExpectedChunking(const StreamConfig& config) {
  return ChunkingFor(config.chunk_frames_hint, {16384, false});
}

// A run's input and output stay in the first-level cache, and its outputs fill whole vectors.
int64_t PolyphaseRunFrames(const dsp::RateChange& rate) {
  constexpr int64_t kFrames = 2048;
  const int64_t outputs = std::min(kFrames, rate.OutputsFor(kFrames) + 1);
  return dsp::CeilDiv(dsp::RoundUp(outputs, dsp::kMaxBranchGroup) * rate.down, rate.up);
}

bool HasLongBranches(const StreamConfig& config, const BoundFilter& filter) {
  return dsp::IsPhaseMatrixCheaper(filter.tap_count(), filter.routing, config.rate_change(),
                                   ExpectedChunking(config));
}

}  // namespace

int64_t PolyphaseBufferFrames(const StreamConfig& config, const BoundFilter& filter) {
  const dsp::RateChange rate = config.rate_change();
  if (!HasLongBranches(config, filter)) return PolyphaseRunFrames(rate);
  return dsp::kMaxBandSize * std::max(rate.period_inputs(), rate.period_outputs());
}

template <typename T>
Task<std::unique_ptr<Engine<T>>> PolyphaseEngine<T>::Make(const BoundFilter& filter,
                                                          const StreamConfig& config,
                                                          dsp::RateChange rate, double stagger,
                                                          dsp::History<T>& history,
                                                          const Context& context) {
  std::unique_ptr<PolyphaseEngine> engine(new PolyphaseEngine(filter, rate, history));
  const dsp::BranchCut cut = {rate, HasLongBranches(config, filter)};
  int64_t capacity = engine->run_frames_;
  if (cut.is_head) {
    const dsp::Chunking chunking = ExpectedChunking(config);
    CO_ASSIGN_OR_RETURN(engine->voice_, co_await PhaseVoice<T>::Make(filter, rate, chunking,
                                                                     stagger, history, context));
    capacity = engine->voice_->input_frames_needed();
  }
  if (cut.MaxLength(filter.tap_count()) > 0) {
    CO_ASSIGN_OR_RETURN(engine->branches_, co_await filter::BranchesOf<T>(filter.loaded, cut));
    engine->branch_nanoseconds_ = engine->branches_->EstimateCost(filter.routing);
    capacity += engine->branches_->reach();
  }
  const int64_t scratch_size = engine->branches_ != nullptr ? capacity : 0;
  const int64_t bytes = dsp::History<T>::BytesFor(history.channel_count(), capacity) +
                        dsp::Buffer<T>::BytesFor(scratch_size);
  CO_ASSIGN_OR_RETURN(engine->memory_, filter.loaded.Reserve(bytes, "the stream's history"));
  history.Reserve(capacity);
  engine->scratch_ = dsp::Buffer<T>(scratch_size);
  co_return std::move(engine);
}

template <typename T>
PolyphaseEngine<T>::PolyphaseEngine(BoundFilter filter, dsp::RateChange rate,
                                    const dsp::History<T>& history)
    : filter_(std::move(filter)),
      rate_(rate),
      history_(history),
      run_frames_(PolyphaseRunFrames(rate)) {}

template <typename T>
void PolyphaseEngine<T>::NoteChunk(int64_t frames) {
  if (voice_ != nullptr) voice_->NoteChunk(frames);
}

template <typename T>
int64_t PolyphaseEngine<T>::BeginRun(int64_t wanted) {
  return voice_ != nullptr ? voice_->BeginRun(wanted) : std::min(wanted, run_frames_);
}

template <typename T>
int64_t PolyphaseEngine<T>::EndRun() {
  if (voice_ != nullptr) voice_->EndRun();
  return rate_.OutputsFor(history_.end());
}

template <typename T>
void PolyphaseEngine<T>::Render(const dsp::Planar<T>& out) {
  if (voice_ != nullptr) {
    voice_->Render(out);
  } else {
    for (int c = 0; c < out.channel_count; ++c) std::fill_n(out[c], out.frame_count, T{0});
  }
  if (branches_ != nullptr) {
    branches_->AddTo(out, rendered_, history_, filter_.routing, scratch_.data());
  }
  rendered_ += out.frame_count;
}

template <typename T>
double PolyphaseEngine<T>::EstimateNanoseconds(int64_t frames) const {
  const int64_t outputs = rate_.OutputsFor(history_.end() + frames) - rendered_;
  return branch_nanoseconds_ * static_cast<double>(outputs) +
         (voice_ != nullptr ? voice_->EstimateNanoseconds(frames) : 0);
}

template <typename T>
double PolyphaseEngine<T>::EstimateFrame(dsp::Chunking chunking) const {
  return branch_nanoseconds_ * rate_.up / rate_.down +
         (voice_ != nullptr ? voice_->EstimatePeriod(dsp::InPeriods(chunking, rate_)) /
                                  static_cast<double>(rate_.period_inputs())
                            : 0);
}

template class PolyphaseEngine<float>;
template class PolyphaseEngine<double>;

}  // namespace faltung::session
