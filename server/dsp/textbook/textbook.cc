#include "server/dsp/textbook/textbook.h"

#include <algorithm>
#include <utility>

#include "server/dsp/kernels/denormals.h"
#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/kernels/spectrum_kernels.h"

namespace faltung::dsp {

template <typename T>
WholeSpectrum<T>::WholeSpectrum(const Taps& taps, std::shared_ptr<const RealFft<T>> fft)
    : fft_(std::move(fft)), tap_count_(taps.tap_count()), channels_(taps.channel_count) {
  const FlushDenormals flush;
  const int64_t fft_size = fft_->size();
  Buffer<T> samples(fft_size);
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    if (taps.IsSilent(channel, 0, tap_count_)) continue;
    taps.Copy(channel, 0, fft_size, 1 / static_cast<double>(fft_size), samples.data());
    channels_[channel] = Buffer<T>(2 * fft_->bin_count());
    fft_->Forward(samples.data(), channels_[channel].data());
    bytes_ += channels_[channel].bytes();
  }
}

template <typename T>
int64_t WholeSpectrum<T>::BytesFor(const Taps& taps, int64_t fft_size) {
  return (taps.channel_count + 1) * Buffer<T>::BytesFor(fft_size + 2) +
         RealFft<T>::ScratchBytesFor(fft_size);
}

template <typename T>
int64_t TextbookProcessor<T>::BytesFor(int64_t window_size, int output_count, int64_t fft_size) {
  return Buffer<T>::BytesFor(window_size) + 2 * Buffer<T>::BytesFor(fft_size + 2) +
         PlanarBuffer<T>::BytesFor(output_count, fft_size + 2) +
         Overlap<T>::BytesFor(output_count, fft_size) + RealFft<T>::ScratchBytesFor(fft_size);
}

template <typename T>
TextbookProcessor<T>::TextbookProcessor(const Window& window, int64_t hop, int output_count)
    : window_(window.size()),
      hop_(hop),
      start_(-((window.size() - 1) / hop) * hop),
      output_bins_(output_count, 0),
      is_reached_(output_count),
      overlap_(output_count, 1, 0) {
  for (int64_t n = 0; n < window.size(); ++n) window_[n] = static_cast<T>(window.Scaled(n, hop));
}

template <typename T>
void TextbookProcessor<T>::Reserve(int64_t fft_size) {
  if (fft_size <= samples_.size()) return;
  samples_ = Buffer<T>(fft_size);
  input_bins_ = Buffer<T>(fft_size + 2);
  output_bins_ = PlanarBuffer<T>(output_bins_.channel_count(), fft_size + 2);
  overlap_.Reserve(fft_size);
}

template <typename T>
void TextbookProcessor<T>::AddSegment(const History<T>& history, const WholeSpectrum<T>& filter,
                                      const Routing& routing) {
  const RealFft<T>& fft = filter.fft();
  const int64_t size = window_.size();

  int transformed_input = -1;
  for (const Path& path : routing.paths) {
    const T* filter_bins = filter.bins(path.filter_channel);
    if (filter_bins == nullptr) continue;
    if (std::exchange(transformed_input, path.input) != path.input) {
      history.Read(path.input, start_, fft.size(), samples_.data(), next_segment());
      SignalKernels<T>::Best().Multiply(window_.data(), size, samples_.data());
      fft.Forward(samples_.data(), input_bins_.data());
    }
    T* sum = output_bins_[path.output];
    if (!is_reached_[path.output]) std::fill_n(sum, 2 * fft.bin_count(), T{0});
    is_reached_[path.output] = true;
    SpectrumKernels<T>::Best().AddProduct(input_bins_.data(), filter_bins, fft.bin_count(), sum);
  }

  for (int output = 0; output < routing.output_count; ++output) {
    if (!is_reached_[output]) continue;
    is_reached_[output] = false;
    fft.Inverse(output_bins_[output], samples_.data());
    overlap_.Add(output, start_, samples_.data(), size + filter.tap_count() - 1);
  }
  start_ += hop_;
}

template class WholeSpectrum<float>;
template class WholeSpectrum<double>;
template class TextbookProcessor<float>;
template class TextbookProcessor<double>;

}  // namespace faltung::dsp
