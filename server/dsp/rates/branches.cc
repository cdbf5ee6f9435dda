#include "server/dsp/rates/branches.h"

#include <utility>

#include "server/dsp/kernels/denormals.h"

namespace faltung::dsp {
namespace {

// Nanoseconds, fitted to the benchmark of rate changes.
constexpr double kPerDotProduct = 0.6;
constexpr double kPerBranchTap = 0.02;

template <typename T>
int64_t RowSize(int64_t length) {
  return RoundUp(length, kAlignment / sizeof(T));
}

int64_t StepCount(const RateChange& rate) { return rate.period_outputs() + kMaxBranchGroup; }

}  // namespace

double BranchCost(int64_t length) {
  return kPerDotProduct + kPerBranchTap * static_cast<double>(length);
}

template <typename T>
Branches<T>::Branches(const Taps& taps, const BranchCut& cut)
    : rate_(cut.rate),
      period_inputs_(rate_.period_inputs()),
      period_outputs_(rate_.period_outputs()),
      length_(cut.MaxLength(taps.tap_count())),
      row_size_(RowSize<T>(length_)),
      steps_(StepCount(rate_)),
      bytes_(std::ssize(steps_) * sizeof(BranchStep)) {
  const FlushDenormals flush;
  for (int64_t k = 0; k < std::ssize(steps_); ++k) {
    steps_[k] = {rate_.NewestInput(k), k % period_outputs_ * row_size_};
  }
  const std::vector<int64_t> lengths = taps.LengthsWithin(taps.tap_count());
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    Buffer<T>& rows =
        channels_.emplace_back(lengths[channel] > 0 ? period_outputs_ * row_size_ : 0);
    for (int64_t k = 0; k < period_outputs_; ++k) {
      int64_t tap = rate_.FirstTap(k);
      const int64_t length = cut.Length(k, taps.tap_count());
      for (int64_t m = 0; m < length && tap < lengths[channel]; ++m, tap += rate_.up) {
        rows[(k + 1) * row_size_ - 1 - m] = static_cast<T>(taps.at(tap, channel));
      }
    }
    bytes_ += rows.bytes() + sizeof(rows);
  }
}

template <typename T>
int64_t Branches<T>::BytesFor(const Taps& taps, const BranchCut& cut) {
  const int64_t size = cut.rate.period_outputs() * RowSize<T>(cut.MaxLength(taps.tap_count()));
  return (taps.channel_count - taps.silent_channel_count) * Buffer<T>::BytesFor(size) +
         taps.channel_count * sizeof(Buffer<T>) + StepCount(cut.rate) * sizeof(BranchStep);
}

template <typename T>
double Branches<T>::EstimateCost(const Routing& routing) const {
  double cost = 0;
  for (const Path& path : routing.paths) {
    if (channels_[path.filter_channel].size() > 0) cost += BranchCost(length_);
  }
  return cost;
}

template <typename T>
void Branches<T>::AddTo(const Planar<T>& out, int64_t first_output, const History<T>& history,
                        const Routing& routing, T* scratch) const {
  const int64_t first = rate_.NewestInput(first_output) + 1 - row_size_;
  const int64_t count = rate_.InputsFor(first_output + out.frame_count) - first;
  const T* in = nullptr;
  int input_in_view = -1;
  for (const Path& path : routing.paths) {
    const Buffer<T>& rows = channels_[path.filter_channel];
    if (rows.size() == 0) continue;
    if (std::exchange(input_in_view, path.input) != path.input) {
      in = history.View(path.input, first, count, scratch, {});
    }
    BranchKernels<T>::Best().AddBranches(
        {rows.data(), row_size_, length_, steps_.data(), period_inputs_, period_outputs_}, in,
        first_output % period_outputs_, out.frame_count, out[path.output]);
  }
}

template class Branches<float>;
template class Branches<double>;

}  // namespace faltung::dsp
