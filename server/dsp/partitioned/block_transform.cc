#include "server/dsp/partitioned/block_transform.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <mutex>
#include <numbers>

#include "server/dsp/kernels/signal_kernels.h"

namespace faltung::dsp {
namespace {

constexpr int64_t kStripValues = 4096;

}  // namespace

template <typename T>
const BlockTransform<T>& BlockTransform<T>::OfSize(int64_t size) {
  struct Slot {
    std::once_flag once;
    const BlockTransform* transform = nullptr;
  };
  static std::array<Slot, std::bit_width(uint64_t{kMaxTransformSize})> slots;
  Slot& slot = slots.at(std::countr_zero(static_cast<uint64_t>(size)));
  std::call_once(slot.once, [&] { slot.transform = new BlockTransform(size); });
  return *slot.transform;
}

template <typename T>
BlockTransform<T>::BlockTransform(int64_t size)
    : band_size_(std::min(size, kMaxBandSize)),
      band_count_(size / band_size_),
      strip_width_(std::clamp(kStripValues / band_count_, kMinTransformSize, band_size_)),
      strip_count_(band_count_ == 1 ? 0 : band_size_ / strip_width_),
      spectrum_size_(SpectrumSize(size)),
      weights_(2 * size) {
  Factor(0, band_count_, std::numbers::pi / 2);
}

template <typename T>
void BlockTransform<T>::Factor(int64_t first_row, int64_t row_count, double angle) {
  if (row_count == 1) {
    T* row = weights_.data() + 2 * first_row * band_size_;
    for (int64_t column = 0; column < band_size_; ++column) {
      const double turn = angle * static_cast<double>(column) / static_cast<double>(band_size_);
      row[column] = static_cast<T>(std::cos(turn));
      row[band_size_ + column] = static_cast<T>(std::sin(turn));
    }
    return;
  }
  const int radix = std::countr_zero(static_cast<uint64_t>(row_count)) % 2 == 0 ? 4 : 2;
  const int64_t run_rows = row_count / radix;
  const auto twiddle = [&](int power) {
    return static_cast<std::complex<T>>(std::polar(1.0, angle * power / radix));
  };
  butterflies_.push_back({first_row, run_rows, radix, {twiddle(1), twiddle(2), twiddle(3)}});
  for (int k = 0; k < radix; ++k) {
    Factor(first_row + k * run_rows, run_rows, (angle + 2 * std::numbers::pi * k) / radix);
  }
}

template <typename T>
void BlockTransform<T>::Split(Rows<T> rows, int64_t strip) const {
  SpectrumKernels<T>::Best().Split(butterflies_, rows.FromColumn(strip * strip_width_),
                                   strip_width_);
}

template <typename T>
void BlockTransform<T>::Forward(Rows<T> rows, int64_t band) const {
  BandKernels<T>::Best().Forward(rows.real(band), weights(band), band_size_);
}

template <typename T>
void BlockTransform<T>::ForwardWhole(std::span<const T> samples, T* spectrum) const {
  if (band_count_ == 1) {
    return BandKernels<T>::Best().ForwardReal(samples, weights(0), band_size_, spectrum);
  }
  const Rows<T> rows = RowsIn(spectrum);
  for (int64_t row = 0; row < band_count_; ++row) {
    const auto part = samples.first(std::min(band_size_, std::ssize(samples)));
    std::fill(std::ranges::copy(part, rows.real(row)).out, rows.imag(row), T{0});
    samples = samples.subspan(part.size());
  }
  for (int64_t strip = 0; strip < strip_count_; ++strip) Split(rows, strip);
  for (int64_t band = 0; band < band_count_; ++band) Forward(rows, band);
}

template <typename T>
void BlockTransform<T>::Inverse(T* bins, int64_t band, Rows<T> rows) const {
  BandKernels<T>::Best().Inverse(bins, weights(band), band_size_, rows.real(band));
}

template <typename T>
void BlockTransform<T>::Merge(Rows<T> rows, int64_t strip) const {
  if (band_count_ == 1) return;
  SpectrumKernels<T>::Best().Merge(butterflies_, rows.FromColumn(strip * strip_width_),
                                   strip_width_);
}

template <typename T>
void BlockTransform<T>::AddResult(Rows<T> rows, std::span<T> out) const {
  for (int64_t strip = 0; strip < strip_count_; ++strip) Merge(rows, strip);
  for (int64_t row = 0; !out.empty(); ++row) {
    const int64_t count = std::min(band_size_, std::ssize(out));
    const T* const result = row < band_count_ ? rows.real(row) : rows.imag(row - band_count_);
    SignalKernels<T>::Best().Add(result, count, out.data());
    out = out.subspan(count);
  }
}

template class BlockTransform<float>;
template class BlockTransform<double>;

}  // namespace faltung::dsp
