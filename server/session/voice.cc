#include "server/session/voice.h"

#include <algorithm>
#include <atomic>
#include <exception>
#include <utility>

#include "server/base/log.h"
#include "server/filter/derived.h"

namespace faltung::session {
namespace {

// A new plan must cost at most this share of the old one.
constexpr double kWorthwhile = 0.93;

// A successor catches up this many times as fast as the stream goes on.
constexpr int64_t kCatchUpSpeed = 4;
constexpr int64_t kMinCatchUpFrames = 2048;

dsp::Plan PlanFor(const BoundFilter& filter, dsp::Chunking chunking) {
  return dsp::ChoosePlan(filter.tap_count(), chunking,
                         std::max(filter.routing.input_count, filter.routing.output_count));
}

}  // namespace

// Shared with the background job, which may outlive the voice.
template <typename T>
struct Voice<T>::Successor {
  // Stays null if the old plan is good enough, or if there is no memory for a second.
  std::unique_ptr<Running> running;
  std::atomic<bool> is_built = false;
};

template <typename T>
auto Voice<T>::MakeConvolver(const BoundFilter& filter, const dsp::Plan& plan,
                             const dsp::StartPoint& start_point, const dsp::Convolver<T>* other)
    -> Task<std::unique_ptr<Running>> {
  CO_ASSIGN_OR_RETURN(auto spectra, co_await filter::SpectraOf<T>(filter.loaded, plan));
  if (filter.loaded.payer.fetch == Fetch::kCacheOnly &&
      dsp::Convolver<T>::NewBytesFor(spectra, filter.routing, start_point, other) >= kLargeBytes) {
    co_return WouldWait();
  }
  // Shared delay lines count in full, because the other convolver will end first.
  const int64_t bytes = dsp::Convolver<T>::BytesFor(spectra, filter.routing);
  CO_ASSIGN_OR_RETURN(auto memory, filter.loaded.Reserve(bytes, "the stream's convolver"));
  co_return std::unique_ptr<Running>(
      new Running{std::move(memory), {std::move(spectra), filter.routing, start_point, other}});
}

template <typename T>
Task<std::unique_ptr<Voice<T>>> Voice<T>::Make(BoundFilter filter, dsp::Chunking chunking,
                                               dsp::StartPoint start_point, const Voice* previous,
                                               const Context& context) {
  const dsp::Plan plan = PlanFor(filter, chunking);
  const dsp::Convolver<T>* const other = previous ? &previous->running_->convolver : nullptr;
  // Unless chunks are whole blocks, it is better to keep the blocks of the head's delay line.
  if (other != nullptr && !(chunking.regular && chunking.frames % plan.head_block() == 0)) {
    start_point.chunk_start = other->origin();
  }
  CO_ASSIGN_OR_RETURN(auto running, co_await MakeConvolver(filter, plan, start_point, other));
  co_return std::unique_ptr<Voice>(
      new Voice(std::move(filter), start_point, std::move(running), context));
}

template <typename T>
Voice<T>::Voice(BoundFilter filter, dsp::StartPoint start_point, std::unique_ptr<Running> running,
                const Context& context)
    : context_(context),
      filter_(std::move(filter)),
      start_point_(start_point),
      running_(std::move(running)) {}

template <typename T>
void Voice<T>::Enter(const dsp::History<T>& history) {
  while (!running_->convolver.CatchUp(history, filter_.tap_count())) {
  }
}

template <typename T>
void Voice<T>::Replan(dsp::Chunking chunking, const dsp::History<T>& history) {
  wanted_chunking_ = chunking;
  start_point_.frame = history.end();
  start_point_.chunk_start = history.end();
  wants_successor_ = true;
}

template <typename T>
int64_t Voice<T>::BeginRun(int64_t wanted, const dsp::History<T>& history) {
  if (successor_ != nullptr)
    AdvanceSuccessor(std::min(wanted, running_->convolver.Room()), history);
  if (wants_successor_ && successor_ == nullptr) StartSuccessor();
  return std::min(wanted, running_->convolver.Room());
}

template <typename T>
void Voice<T>::StartSuccessor() {
  wants_successor_ = false;
  successor_ = std::make_shared<Successor>();
  const dsp::Chunking as_is = {
      wanted_chunking_.frames,
      wanted_chunking_.regular && running_->convolver.IsAlignedWith(start_point_.frame)};
  context_.run_in_background([successor = successor_, filter = filter_, chunking = wanted_chunking_,
                              start_point = start_point_,
                              old_cost = dsp::EstimateCost(plan(), as_is)] {
    const dsp::Plan plan = PlanFor(filter, chunking);
    if (dsp::EstimateCost(plan, chunking) > kWorthwhile * old_cost) {
      successor->is_built = true;
    } else {
      Build(successor, filter, plan, start_point);
    }
  });
}

template <typename T>
Detached Voice<T>::Build(std::shared_ptr<Successor> successor, BoundFilter filter, dsp::Plan plan,
                         dsp::StartPoint start_point) {
  // The stream can do without a new plan, so the plan gets no memory that is kept for switches.
  filter.loaded.payer = {filter.loaded.payer.tenant, Need::kNewWork, Fetch::kMayWait};
  try {
    auto running = co_await MakeConvolver(filter, plan, start_point, nullptr);
    if (running.ok()) successor->running = *std::move(running);
  } catch (const std::exception& error) {
    Log(LogLevel::kError, fmt::format("a stream keeps its old plan: {}", error.what()));
  }
  successor->is_built = true;
}

template <typename T>
void Voice<T>::AdvanceSuccessor(int64_t frames, const dsp::History<T>& history) {
  if (!successor_->is_built) return;
  // A successor is of no use if the chunking has changed again since it was asked for.
  if (successor_->running != nullptr && !wants_successor_) {
    // A run costs the old plan at least a whole block, so that much more work is in proportion.
    const int64_t pace = std::max({frames, plan().head_block(), kMinCatchUpFrames});
    if (!successor_->running->convolver.CatchUp(history, kCatchUpSpeed * pace)) return;
    std::swap(running_, successor_->running);
    estimated_chunking_.reset();
  }
  context_.Discard(std::move(successor_));
}

template <typename T>
double Voice<T>::EstimateNanoseconds(int64_t first_frame, int64_t frames) const {
  const dsp::Chunking chunking = {frames, running_->convolver.IsAlignedWith(first_frame)};
  if (estimated_chunking_ != chunking) {
    estimated_chunking_ = chunking;
    estimate_ = std::max(EstimateFrame(chunking) * static_cast<double>(frames),
                         running_->convolver.EstimatePeak());
  }
  return estimate_;
}

template class Voice<float>;
template class Voice<double>;

}  // namespace faltung::session
