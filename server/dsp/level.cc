#include "server/dsp/level.h"

#include <algorithm>

namespace faltung::dsp {
namespace {

template <typename Port>
Port& FindOrAdd(std::vector<Port>& ports, int channel) {
  const auto found = std::find_if(ports.begin(), ports.end(),
                                  [&](const Port& port) { return port.channel == channel; });
  return found != ports.end() ? *found : ports.emplace_back(Port{channel, {}});
}

}  // namespace

template <typename T>
Level<T>::Level(const Spectra<T>& spectra, size_t index, const Routing& routing,
                int64_t first_block, int64_t first_input_frame)
    : plan_(spectra.plan().levels[index]),
      transform_(&BlockTransform<T>::OfSize(plan_.transform_size())),
      first_input_frame_(first_input_frame),
      step_count_(2 * transform_->strip_count() + transform_->band_count()),
      block_start_(first_block) {
  for (const Path& path : routing.paths) {
    const T* filter = spectra.tiles(index, path.filter_channel);
    if (filter == nullptr) continue;
    Buffer<T>& delay_line = FindOrAdd(inputs_, path.input).delay_line;
    if (delay_line.size() == 0) {
      delay_line = Buffer<T>(2 * transform_->size() * plan_.partition_count);
    }
    FindOrAdd(outputs_, path.output).products.push_back({delay_line.data(), filter});
  }
  while (work_.size() < std::max(inputs_.size(), outputs_.size())) {
    work_.emplace_back(transform_->work_size());
  }
}

template <typename T>
int64_t Level<T>::BytesFor(const LevelPlan& plan, const Routing& routing) {
  const auto& transform = BlockTransform<T>::OfSize(plan.transform_size());
  return routing.input_count * Buffer<T>::BytesFor(2 * transform.size() * plan.partition_count) +
         std::max(routing.input_count, routing.output_count) *
             Buffer<T>::BytesFor(transform.work_size()) +
         2 * std::ssize(routing.paths) * sizeof(Product<T>);
}

template <typename T>
bool Level<T>::Advance(const History<T>& history, Overlap<T>& overlap, int64_t frame_budget) {
  int64_t spent = 0;  // In frames times steps per block.
  while (true) {
    const int64_t output_end = block_start_ + plan_.offset + 2 * plan_.block;
    for (const int64_t due = StepsDue(history.end()); steps_done_ < due; spent += plan_.block) {
      if (spent > frame_budget * step_count_) return false;
      Step(steps_done_++, history, overlap, output_end);
    }
    if (steps_done_ < step_count_) return true;
    steps_done_ = 0;
    block_start_ += plan_.block;
    slot_ = (slot_ == 0 ? plan_.partition_count : slot_) - 1;
  }
}

template <typename T>
void Level<T>::AnswerUnfinishedBlock(const History<T>& history, Overlap<T>& overlap) {
  if (plan_.offset > 0 || history.end() <= block_start_) return;
  // The missing frames read as zero, and cannot change the output before them. The block's slot is
  // overwritten when it is transformed again.
  for (int64_t step = 0; step < step_count_; ++step) Step(step, history, overlap, history.end());
}

template <typename T>
int64_t Level<T>::StepsDue(int64_t input_end) const {
  const int64_t waited = input_end - (block_start_ + plan_.block);
  if (waited < 0) return 0;
  const int64_t slack = std::min(plan_.offset - plan_.block, plan_.block);
  return waited >= slack ? step_count_ : step_count_ * waited / slack;
}

template <typename T>
void Level<T>::Step(int64_t step, const History<T>& history, Overlap<T>& overlap,
                    int64_t output_end) {
  // A level that catches up with the past only has to fill its delay lines.
  const bool wants_output = output_end > overlap.position();
  const int64_t band = step - transform_->strip_count();
  if (band < 0) {
    SplitStrip(step, history);
  } else if (band < transform_->band_count()) {
    FilterBand(band, wants_output);
  } else if (wants_output) {
    MergeStrip(band - transform_->band_count(), overlap, output_end);
  }
}

template <typename T>
void Level<T>::SplitStrip(int64_t strip, const History<T>& history) {
  const int64_t width = transform_->strip_width();
  const int64_t column = strip * width;
  const Interval audible = {first_input_frame_, block_start_ + plan_.block};
  for (size_t n = 0; n < inputs_.size(); ++n) {
    for (int64_t row = 0; row < transform_->band_count(); ++row) {
      history.Read(inputs_[n].channel, block_start_ + row * transform_->band_size() + column, width,
                   rows(n).real(row) + column, audible);
    }
    transform_->Split(rows(n), strip);
  }
}

template <typename T>
void Level<T>::FilterBand(int64_t band, bool wants_output) {
  const auto& kernels = SpectrumKernels<T>::Best();
  constexpr int64_t kCachedBins = (1 << 20) / (2 * sizeof(T));
  const TileRange range = {band * transform_->band_size(), transform_->band_size(),
                           plan_.partition_count, slot_,
                           plan_.block * plan_.partition_count > kCachedBins};
  BandBins<T> bins;
  for (size_t n = 0; n < inputs_.size(); ++n) {
    transform_->Forward(rows(n), band, bins);
    kernels.StoreTiles(bins.data(), range, inputs_[n].delay_line.data());
  }
  if (!wants_output) return;
  for (size_t n = 0; n < outputs_.size(); ++n) {
    kernels.SumProducts(outputs_[n].products, range, bins.data());
    transform_->Inverse(bins, band, rows(n));
  }
}

template <typename T>
void Level<T>::MergeStrip(int64_t strip, Overlap<T>& overlap, int64_t output_end) {
  const int64_t width = transform_->strip_width();
  const int64_t column = strip * width;
  for (size_t n = 0; n < outputs_.size(); ++n) {
    transform_->Merge(rows(n), strip);
    const auto add = [&](int64_t frame, const T* samples) {
      overlap.Add(outputs_[n].channel, frame, samples, std::min(width, output_end - frame));
    };
    for (int64_t row = 0; row < transform_->band_count(); ++row) {
      const int64_t frame = block_start_ + plan_.offset + row * transform_->band_size() + column;
      add(frame, rows(n).real(row) + column);
      add(frame + transform_->size(), rows(n).imag(row) + column);
    }
  }
}

template class Level<float>;
template class Level<double>;

}  // namespace faltung::dsp
