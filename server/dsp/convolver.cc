#include "server/dsp/convolver.h"

#include <algorithm>
#include <array>
#include <utility>

#include "server/dsp/signal_kernels.h"

namespace faltung::dsp {
namespace {

// Frames that are taken at a time if blocks are shorter: enough to make calls cheap.
constexpr int64_t kRunFrames = 2048;
constexpr int64_t kUnlimited = int64_t{1} << 40;

// The start of the earliest block that matters to the output from `start_point.frame` on.
int64_t FirstBlock(const LevelPlan& level, const StartPoint& start_point) {
  const auto shift = static_cast<int64_t>(start_point.stagger * static_cast<double>(level.block));
  // Whole cache lines, so that the copies stay aligned.
  const int64_t origin = start_point.chunk_start - (level.offset == 0 ? 0 : shift / 16 * 16);
  const int64_t earliest = std::max(start_point.first_input_frame, start_point.frame - level.end());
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
Convolver<T>::Convolver(std::shared_ptr<const Spectra<T>> spectra, Routing routing,
                        StartPoint start_point)
    : spectra_(std::move(spectra)),
      routing_(std::move(routing)),
      origin_(start_point.chunk_start),
      first_input_frame_(start_point.first_input_frame),
      head_block_(plan().head_block()),
      max_run_(MaxRun(plan())),
      overlap_(routing_.output_count, Reach(plan()) + max_run_, start_point.frame),
      computed_end_(start_point.frame) {
  for (size_t i = 0; i < plan().levels.size(); ++i) {
    Level<T> level(*spectra_, i, routing_, FirstBlock(plan().levels[i], start_point),
                   first_input_frame_);
    if (!level.is_silent()) levels_.push_back(std::move(level));
  }
}

template <typename T>
int64_t Convolver<T>::BytesFor(const Plan& plan, const Routing& routing) {
  int64_t bytes = Overlap<T>::BytesFor(routing.output_count, Reach(plan) + MaxRun(plan)) +
                  std::ssize(routing.paths) * sizeof(Path);
  for (const LevelPlan& level : plan.levels) bytes += Level<T>::BytesFor(level, routing);
  return bytes;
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
  if (plan().direct_taps > 0) AddDirect(history, first_frame, out);
}

template <typename T>
bool Convolver<T>::CatchUp(const History<T>& history, int64_t frame_budget) {
  overlap_.SkipTo(history.end());
  bool ready = true;
  for (Level<T>& level : levels_) ready &= level.Advance(history, overlap_, frame_budget);
  return ready;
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
    for (const Path& path : routing_.paths) {
      const std::span<const T> taps = spectra_->direct_taps(path.filter_channel);
      if (taps.empty()) continue;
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
