#include "server/dsp/partitioned/level.h"

#include <algorithm>
#include <array>
#include <utility>

namespace faltung::dsp {
namespace {

// A small block that is not spread is worked off in one go, so its rows can be on the stack, which
// is warm.
bool HasOwnRows(const LevelPlan& plan) {
  return plan.transform_size() > kMaxPromptBlock || plan.is_spread();
}

// The start of a run that the kernels' own prefetching leaves out.
constexpr int64_t kRunStartBytes = 256;

// Nanoseconds for reaching the spectra of one path, which have usually left the cache. They matter
// in a large matrix, but do not change which plan is the cheapest.
constexpr double kPerPath = 80;

void SortAndDropRepeats(std::vector<int>& channels) {
  std::sort(channels.begin(), channels.end());
  channels.erase(std::unique(channels.begin(), channels.end()), channels.end());
}

}  // namespace

template <typename T>
LevelPaths::LevelPaths(const LevelPlan& plan, const Partitions<T>& partitions,
                       const Routing& routing) {
  for (const Path& path : routing.paths) {
    if (partitions.count(path.filter_channel) <= plan.first_partition()) continue;
    paths.push_back(path);
    inputs.push_back(path.input);
    outputs.push_back(path.output);
  }
  SortAndDropRepeats(inputs);
  SortAndDropRepeats(outputs);
}

template <typename T>
Level<T>::Level(const LevelPlan& plan, const Partitions<T>& partitions, const LevelPaths& paths,
                std::shared_ptr<DelayLine<T>> delay_line, int64_t first_block, int64_t phase)
    : plan_(plan),
      transform_(&BlockTransform<T>::OfSize(plan.transform_size())),
      delay_line_(std::move(delay_line)),
      path_count_(std::ssize(paths.paths)),
      step_count_(delay_line_->step_count() + std::ssize(paths.outputs) * transform_->step_count()),
      sums_per_pass_(plan.sums_per_pass()),
      phase_(phase),
      later_sums_(std::ssize(paths.outputs) * (sums_per_pass_ - 1) * transform_->spectrum_size()),
      rows_(HasOwnRows(plan) ? transform_->spectrum_size() : 0),
      block_(first_block),
      // Before block 0 there is silence, whose sums are the zeros that the buffer starts with.
      first_summed_block_(first_block == 0 ? -2 * int64_t{sums_per_pass_} : first_block) {
  for (const int channel : paths.outputs) outputs_.push_back({channel, {}});
  for (const Path& path : paths.paths) {
    const int64_t count = partitions.count(path.filter_channel) - plan.first_partition();
    std::ranges::lower_bound(outputs_, path.output, {}, &Output::channel)
        ->products.push_back({delay_line_->slots(path.input),
                              partitions.spectra(path.filter_channel) +
                                  plan.first_partition() * transform_->spectrum_size(),
                              count});
    product_count_ += count;
  }
}

template <typename T>
int64_t Level<T>::BytesFor(const LevelPlan& plan, const LevelPaths& paths) {
  const int64_t size = BlockTransform<T>::OfSize(plan.transform_size()).spectrum_size();
  return Buffer<T>::BytesFor(std::ssize(paths.outputs) * (plan.sums_per_pass() - 1) * size) +
         Buffer<T>::BytesFor(HasOwnRows(plan) ? size : 0) +
         2 * std::ssize(paths.paths) * (sizeof(Product<T>) + sizeof(Output));
}

template <typename T>
bool Level<T>::Advance(const History<T>& history, Overlap<T>& overlap, int64_t frame_budget) {
  const int64_t input_steps = delay_line_->step_count();
  int64_t spare = frame_budget * step_count_;  // In frames times steps per block.
  for (int64_t due = StepsDue(history.end()); due > steps_done_; due = StepsDue(history.end())) {
    if (spare < 0) return false;
    if (rows_.size() > 0) due = std::min(due, steps_done_ + 1 + spare / plan_.block);
    const int64_t first_step = std::exchange(steps_done_, due);
    spare -= (due - first_step) * plan_.block;
    if (is_long() && transform_->band_count() == 1) PrefetchSum(0, 0, delay_line_->SlotOf(block_));
    delay_line_->Transform(history, block_, std::min(due, input_steps));
    // A level that catches up with the past only has to fill its delay line.
    if (const int64_t end = block_start() + plan_.offset + 2 * plan_.block;
        end <= overlap.position()) {
      first_summed_block_ = block_ + 1;
    } else if (due > input_steps) {
      OutputSteps(std::max<int64_t>(0, first_step - input_steps), due - input_steps, overlap, end,
                  /*is_finished=*/true);
    }
    if (steps_done_ < step_count_) continue;
    steps_done_ = 0;
    ++block_;
  }
  return true;
}

template <typename T>
void Level<T>::AnswerUnfinishedBlock(const History<T>& history, Overlap<T>& overlap) {
  if (plan_.offset > 0 || history.end() <= block_start()) return;
  delay_line_->TransformUnfinished(history, block_);
  OutputSteps(0, step_count_ - delay_line_->step_count(), overlap, history.end(),
              /*is_finished=*/false);
}

template <typename T>
void Level<T>::PrefetchShort(Overlap<T>& overlap) const {
  if (is_long() || plan_.offset > 0) return;
  delay_line_->Prefetch();
  for (const Output& output : outputs_) {
    overlap.Prefetch(output.channel, overlap.position(), 2 * plan_.block);
  }
}

template <typename T>
int64_t Level<T>::StepsDue(int64_t input_end) const {
  const int64_t waited = input_end - (block_start() + plan_.block);
  if (waited < 0) return 0;
  const int64_t slack = plan_.offset - plan_.block;
  return waited >= slack ? step_count_ : step_count_ * waited / slack;
}

template <typename T>
void Level<T>::OutputSteps(int64_t first_step, int64_t end_step, Overlap<T>& overlap,
                           int64_t output_end, bool is_finished) {
  alignas(kAlignment) std::array<T, BlockTransform<T>::SpectrumSize(kMaxPromptBlock)> stack_rows;
  const Rows<T> rows = transform_->RowsIn(rows_.size() > 0 ? rows_.data() : stack_rows.data());
  const int64_t slot = delay_line_->SlotOf(block_);
  transform_->ForEachStep(first_step, end_step, [&](int64_t output, int64_t step) {
    if (step < transform_->band_count()) {
      BandBins<T> bins;
      Sum(output, step, slot, is_finished, bins);
      if (is_long()) PrefetchAfter(output, step, slot, overlap, output_end);
      transform_->Inverse(bins.data(), step, rows);
    }
    // A single band is the whole block, and has no step for a strip.
    const int64_t strip = transform_->band_count() == 1 ? 0 : step - transform_->band_count();
    if (strip >= 0) MergeStrip(outputs_[output].channel, rows, strip, overlap, output_end);
  });
}

template <typename T>
int64_t Level<T>::BlocksSincePass(int64_t output, int64_t band) const {
  const int64_t since_first = block_ - first_summed_block_;
  if (since_first < entry_blocks()) return since_first;
  return std::min(since_first - entry_blocks(), (block_ + band + output + phase_) % sums_per_pass_);
}

template <typename T>
void Level<T>::Sum(int64_t output, int64_t band, int64_t slot, bool is_finished,
                   BandBins<T>& bins) {
  const auto& kernels = SpectrumKernels<T>::Best();
  const int64_t size = transform_->spectrum_size();
  const SumRange range = {band * transform_->row_size(), 2 * transform_->band_size(), size,
                          delay_line_->slot_count(), slot};
  const std::vector<Product<T>>& products = outputs_[output].products;
  if (!is_long()) return kernels.SumProducts(products, range, bins.data());

  const int64_t since_pass = BlocksSincePass(output, band);
  T* const later = later_sums(output) + range.offset;
  if (since_pass > 0) {
    kernels.FinishSum(products, range, since_pass, later + (since_pass - 1) * size, bins.data());
  } else if (is_finished) {
    const int count = block_ == first_summed_block_ ? entry_blocks() : sums_per_pass_;
    kernels.SumAhead(products, range, count, bins.data(), later);
  } else {
    kernels.SumProducts(products, range, bins.data());
  }
}

template <typename T>
void Level<T>::PrefetchAfter(int64_t output, int64_t band, int64_t slot, Overlap<T>& overlap,
                             int64_t output_end) {
  const int64_t low = block_start() + plan_.offset + band * transform_->band_size();
  for (const int64_t frame : {low, low + transform_->size()}) {
    overlap.Prefetch(outputs_[output].channel, frame,
                     std::min(transform_->band_size(), output_end - frame));
  }
  if (band + 1 < transform_->band_count()) {
    PrefetchSum(output, band + 1, slot);
  } else if (output + 1 < std::ssize(outputs_)) {
    PrefetchSum(output + 1, 0, slot);
  }
}

template <typename T>
void Level<T>::PrefetchSum(int64_t output, int64_t band, int64_t slot) {
  const int64_t size = transform_->spectrum_size();
  const int64_t offset = band * transform_->row_size();
  const Product<T>& product = outputs_[output].products.front();
  const int64_t since_pass = BlocksSincePass(output, band);
  const int64_t runs = std::min(product.partition_count, since_pass > 0 ? since_pass : kMaxGroup);
  const int64_t run_size = kRunStartBytes / sizeof(T);
  if (since_pass > 0) Prefetch(later_sums(output) + (since_pass - 1) * size + offset, run_size);
  for (int64_t p = 0; p < runs; ++p) {
    if (p > 0) Prefetch(product.input + slot * size + offset, run_size);
    Prefetch(product.filter + p * size + offset, run_size);
    slot = (slot == 0 ? delay_line_->slot_count() : slot) - 1;
  }
}

template <typename T>
void Level<T>::MergeStrip(int channel, Rows<T> rows, int64_t strip, Overlap<T>& overlap,
                          int64_t output_end) {
  const int64_t width = transform_->strip_width();
  const int64_t column = strip * width;
  transform_->Merge(rows, strip);
  const auto add = [&](int64_t frame, const T* samples) {
    overlap.Add(channel, frame, samples, std::min(width, output_end - frame));
  };
  const int64_t first_frame = block_start() + plan_.offset + column;
  for (int64_t row = 0; row < transform_->band_count(); ++row) {
    const int64_t frame = first_frame + row * transform_->band_size();
    add(frame, rows.real(row) + column);
    add(frame + transform_->size(), rows.imag(row) + column);
  }
}

template <typename T>
double Level<T>::OutputCost() const {
  return TransformCost(plan_) * static_cast<double>(outputs_.size()) +
         ProductCost(plan_) * static_cast<double>(product_count_) +
         kPerPath * static_cast<double>(path_count_);
}

template <typename T>
double Level<T>::EstimateBlock() const {
  return TransformCost(plan_) * static_cast<double>(delay_line_->channel_count()) + OutputCost();
}

template <typename T>
double Level<T>::EstimateCost(Chunking chunking) const {
  return EstimateBlock() *
         (1 / static_cast<double>(plan_.block) + UnfinishedBlocksPerFrame(plan_, chunking));
}

template <typename T>
double Level<T>::EstimateCatchUp(int64_t frame) const {
  const int64_t missing_blocks =
      (frame - delay_line_->origin()) / plan_.block - std::max(block_, delay_line_->block());
  return TransformCost(plan_) * static_cast<double>(missing_blocks * delay_line_->channel_count()) +
         2 * OutputCost();
}

template LevelPaths::LevelPaths(const LevelPlan&, const Partitions<float>&, const Routing&);
template LevelPaths::LevelPaths(const LevelPlan&, const Partitions<double>&, const Routing&);
template class Level<float>;
template class Level<double>;

}  // namespace faltung::dsp
