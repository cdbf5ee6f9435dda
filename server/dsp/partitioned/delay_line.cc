#include "server/dsp/partitioned/delay_line.h"

#include <algorithm>
#include <utility>

namespace faltung::dsp {
namespace {

// A filter that enters mid-stream has to make the sums of the last blocks again, as long as their
// output is still to come. That takes a slot or two more than there are partitions.
int64_t SlotCount(const LevelPlan& plan) {
  return plan.partition_count() + std::max<int64_t>(1, plan.first_partition());
}

}  // namespace

template <typename T>
DelayLine<T>::DelayLine(const LevelPlan& plan, std::vector<int> channels, int64_t origin,
                        int64_t first_input_frame)
    : transform_(BlockTransform<T>::OfSize(plan.transform_size())),
      block_size_(plan.block),
      slot_count_(SlotCount(plan)),
      channel_size_(slot_count_ * transform_.spectrum_size()),
      channels_(std::move(channels)),
      step_count_(channel_count() * transform_.step_count()),
      origin_(origin),
      first_input_frame_(first_input_frame),
      slots_(channel_count() * channel_size_) {}

template <typename T>
int64_t DelayLine<T>::BytesFor(const LevelPlan& plan, int64_t channel_count) {
  const int64_t slot_size = BlockTransform<T>::OfSize(plan.transform_size()).spectrum_size();
  return Buffer<T>::BytesFor(channel_count * SlotCount(plan) * slot_size);
}

template <typename T>
bool DelayLine<T>::Serves(const LevelPlan& plan, std::span<const int> channels) const {
  return plan.block == block_size_ && SlotCount(plan) == slot_count_ &&
         std::includes(channels_.begin(), channels_.end(), channels.begin(), channels.end());
}

template <typename T>
int64_t DelayLine<T>::IndexOf(int channel) const {
  return std::lower_bound(channels_.begin(), channels_.end(), channel) - channels_.begin();
}

template <typename T>
void DelayLine<T>::Transform(const History<T>& history, int64_t block, int64_t step_count) {
  if (block < block_) return;
  if (block > block_) steps_done_ = 0;
  block_ = block;
  if (step_count <= steps_done_) return;
  Steps(history, block, std::exchange(steps_done_, step_count), step_count);
  if (steps_done_ < step_count_) return;
  ++block_;
  steps_done_ = 0;
}

template <typename T>
void DelayLine<T>::TransformUnfinished(const History<T>& history, int64_t block) {
  // The missing frames read as zero, and cannot change the output before them.
  if (std::exchange(unfinished_end_, history.end()) != history.end()) {
    Steps(history, block, 0, step_count_);
  }
}

template <typename T>
void DelayLine<T>::Steps(const History<T>& history, int64_t block, int64_t first_step,
                         int64_t end_step) {
  const int64_t start = origin_ + block * block_size_;
  const Interval audible = {first_input_frame_, start + block_size_};
  const int64_t width = transform_.strip_width();
  T* const slot = slots_.data() + SlotOf(block) * transform_.spectrum_size();
  transform_.ForEachStep(first_step, end_step, [&](int64_t index, int64_t step) {
    const int channel = channels_[index];
    const Rows<T> rows = transform_.RowsIn(slot + index * channel_size_);
    if (transform_.band_count() == 1) {
      BandBins<T> copy;
      const int64_t count = std::min(block_size_, history.end() - start);
      const T* samples = history.View(channel, start, count, copy.data(), audible);
      transform_.ForwardWhole({samples, static_cast<size_t>(count)}, rows.real(0));
    } else if (step < transform_.strip_count()) {
      for (int64_t row = 0; row < transform_.band_count(); ++row) {
        history.Read(channel, start + row * transform_.band_size() + step * width, width,
                     rows.real(row) + step * width, audible);
      }
      transform_.Split(rows, step);
    } else {
      transform_.Forward(rows, step - transform_.strip_count());
    }
  });
}

template class DelayLine<float>;
template class DelayLine<double>;

}  // namespace faltung::dsp
