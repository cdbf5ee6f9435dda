#include "server/dsp/partitioned/convolver.h"

#include <algorithm>
#include <array>
#include <utility>

#include "server/dsp/kernels/signal_kernels.h"

namespace faltung::dsp {
namespace {

// Frames that are taken at a time if blocks are shorter: enough to make calls cheap.
constexpr int64_t kRunFrames = 2048;
constexpr int64_t kUnlimited = int64_t{1} << 40;

// A frame at which a block of a new delay line starts, and which is not after `earliest`.
int64_t FirstBlockStart(const LevelPlan& level, const StartPoint& start_point, int64_t earliest) {
  const auto shift = static_cast<int64_t>(start_point.stagger * static_cast<double>(level.block));
  // Whole cache lines, so that the copies stay aligned.
  const int64_t origin = start_point.chunk_start - (level.offset == 0 ? 0 : shift / 16 * 16);
  const int64_t into_block = ((earliest - origin) % level.block + level.block) % level.block;
  return earliest - into_block;
}

// How far past the end of the input a level's output reaches.
int64_t Reach(const Plan& plan) {
  return plan.levels.empty() ? 0 : plan.levels.back().offset + plan.levels.back().block;
}

int64_t MaxRun(const Plan& plan) {
  return std::max<int64_t>(1, kRunFrames / plan.head_block()) * plan.head_block();
}

}  // namespace

template <typename T>
Convolver<T>::Convolver(Spectra<T> spectra, const Routing& routing, StartPoint start_point,
                        const Convolver* other)
    : spectra_(std::move(spectra)),
      origin_(start_point.chunk_start),
      first_input_frame_(start_point.first_input_frame),
      head_block_(plan().head_block()),
      max_run_(MaxRun(plan())),
      overlap_(routing.output_count, Reach(plan()) + max_run_, start_point.frame),
      computed_end_(start_point.frame) {
  for (const Path& path : routing.paths) {
    if (spectra_.direct && !spectra_.direct->of(path.filter_channel).empty()) {
      direct_paths_.push_back(path);
    }
  }
  levels_.reserve(plan().levels.size());
  for (size_t i = 0; i < plan().levels.size(); ++i) AddLevel(i, routing, start_point, other);
}

template <typename T>
std::shared_ptr<DelayLine<T>> Convolver<T>::DelayLineFor(const LevelPlan& level,
                                                         const LevelPaths& paths,
                                                         const StartPoint& start_point) const {
  // Input before this frame has no effect on the output that is wanted, although the last partition
  // reaches further back, with zeros.
  const int64_t first_heard = start_point.frame - level.end + 1;
  for (const Level<T>& own : levels_) {
    const DelayLine<T>& line = *own.delay_line();
    const bool hears_the_same = std::max(first_heard, line.first_input_frame()) ==
                                std::max(first_heard, start_point.first_input_frame);
    const bool is_aligned =
        level.offset > 0 || (start_point.chunk_start - line.origin()) % level.block == 0;
    if (own.plan().offset == level.offset && line.Serves(level, paths.inputs) && hears_the_same &&
        is_aligned) {
      return own.delay_line();
    }
  }
  return nullptr;
}

template <typename T>
void Convolver<T>::AddLevel(size_t index, const Routing& routing, const StartPoint& start_point,
                            const Convolver* other) {
  const LevelPlan& level = plan().levels[index];
  const LevelPaths paths(level, *spectra_.levels[index], routing);
  if (paths.paths.empty()) return;
  const int64_t first_read =
      start_point.frame - level.offset - level.partition_count() * level.block;
  auto line = other != nullptr ? other->DelayLineFor(level, paths, start_point) : nullptr;
  if (line == nullptr) {
    line = std::make_shared<DelayLine<T>>(
        level, paths.inputs,
        FirstBlockStart(level, start_point, std::max(first_input_frame_, first_read)),
        first_input_frame_);
  }
  const int64_t first_block = std::max<int64_t>(0, first_read - line->origin()) / level.block;
  const auto phase = static_cast<int64_t>(start_point.stagger * level.sums_per_pass());
  levels_.emplace_back(level, *spectra_.levels[index], paths, std::move(line), first_block, phase);
}

template <typename T>
int64_t Convolver<T>::BytesFor(const Spectra<T>& spectra, const Routing& routing) {
  return NewBytesFor(spectra, routing, {}, nullptr);
}

template <typename T>
int64_t Convolver<T>::NewBytesFor(const Spectra<T>& spectra, const Routing& routing,
                                  const StartPoint& start_point, const Convolver* other) {
  const Plan& plan = spectra.plan;
  int64_t bytes = Overlap<T>::BytesFor(routing.output_count, Reach(plan) + MaxRun(plan)) +
                  (spectra.direct ? 2 * std::ssize(routing.paths) * sizeof(Path) : 0);
  for (size_t i = 0; i < plan.levels.size(); ++i) {
    const LevelPaths paths(plan.levels[i], *spectra.levels[i], routing);
    if (paths.paths.empty()) continue;
    bytes += Level<T>::BytesFor(plan.levels[i], paths);
    if (other == nullptr || other->DelayLineFor(plan.levels[i], paths, start_point) == nullptr) {
      bytes += DelayLine<T>::BytesFor(plan.levels[i], std::ssize(paths.inputs));
    }
  }
  return bytes;
}

template <typename T>
int64_t Convolver<T>::own_bytes() const {
  int64_t bytes = overlap_.bytes();
  for (const Level<T>& level : levels_) bytes += level.own_bytes();
  return bytes;
}

template <typename T>
int64_t Convolver<T>::SharedRoom() const {
  if (levels_.empty()) return Room();
  return std::min(Room(), levels_.front().plan().block - IntoHeadBlock(overlap_.position()));
}

template <typename T>
void Convolver<T>::Prefetch(const History<T>& history, int64_t frame_count) {
  constexpr int64_t kMaxSamples = 2048;
  if (frame_count * std::max(history.channel_count(), overlap_.channel_count()) > kMaxSamples)
    return;
  history.Prefetch(frame_count);
  if (!levels_.empty() && frame_count >= head_block_) levels_.front().PrefetchShort(overlap_);
}

template <typename T>
void Convolver<T>::Render(const History<T>& history, const Planar<T>& out) {
  if (computed_end_ < history.end() && !levels_.empty()) {
    for (Level<T>& level : levels_) level.Advance(history, overlap_, kUnlimited);
    levels_.front().AnswerUnfinishedBlock(history, overlap_);
    computed_end_ = history.end();
  }
  const int64_t first_frame = overlap_.position();
  overlap_.Take(out);
  if (!direct_paths_.empty()) AddDirect(history, first_frame, out);
}

template <typename T>
bool Convolver<T>::CatchUp(const History<T>& history, int64_t frame_budget) {
  overlap_.SkipTo(history.end());
  bool ready = true;
  for (Level<T>& level : levels_) ready &= level.Advance(history, overlap_, frame_budget);
  return ready;
}

template <typename T>
double Convolver<T>::EstimateCost(Chunking chunking) const {
  double cost = DirectCost(plan().direct_taps * std::ssize(direct_paths_));
  for (const Level<T>& level : levels_) cost += level.EstimateCost(chunking);
  return cost;
}

template <typename T>
double Convolver<T>::EstimatePeak() const {
  double cost = 0;
  for (const Level<T>& level : levels_) {
    if (level.plan().offset <= level.plan().block) cost += level.EstimateBlock();
  }
  return cost;
}

template <typename T>
double Convolver<T>::EstimateCatchUp(int64_t frame) const {
  double cost = 0;
  for (const Level<T>& level : levels_) cost += level.EstimateCatchUp(frame);
  return cost;
}

template <typename T>
void Convolver<T>::AddDirect(const History<T>& history, int64_t first_frame,
                             const Planar<T>& out) const {
  constexpr int64_t kPiece = 1024;
  alignas(kAlignment) std::array<T, kMaxDirectTaps + kPiece + kFirOverread> window;
  T* const present = window.data() + kMaxDirectTaps;
  const int64_t past = plan().direct_taps - 1;
  for (int64_t done = 0; done < out.frame_count; done += kPiece) {
    const int64_t count = std::min(kPiece, out.frame_count - done);
    std::fill_n(present + count, kFirOverread, T{0});
    int input_in_window = -1;
    for (const Path& path : direct_paths_) {
      const std::span<const T> taps = spectra_.direct->of(path.filter_channel);
      if (std::exchange(input_in_window, path.input) != path.input) {
        history.Read(path.input, first_frame + done - past, past + count, present - past,
                     {.begin = first_input_frame_});
      }
      SignalKernels<T>::Best().AddFir(present, taps, count, out[path.output] + done);
    }
  }
}

template class Convolver<float>;
template class Convolver<double>;

}  // namespace faltung::dsp
