#include "server/dsp/spatial/bank_spectra.h"

#include <algorithm>
#include <bit>

#include "server/dsp/kernels/denormals.h"
#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/spatial/grid.h"
#include "server/dsp/spatial/interpolator.h"

namespace faltung::dsp {
namespace {

int64_t TransformSizeFor(const ResponseFormat& format) {
  return std::max(kMinTransformSize,
                  static_cast<int64_t>(std::bit_ceil<uint64_t>(format.tap_count)));
}

template <typename T>
int64_t GridValues(const ResponseFormat& format) {
  return kGridNodes * kEars * BlockTransform<T>::SpectrumSize(TransformSizeFor(format));
}

}  // namespace

template <typename T>
BankSpectra<T>::BankSpectra(const Bank& bank, const ResponseFormat& format)
    : tap_count_(format.tap_count),
      transform_(&BlockTransform<T>::OfSize(TransformSizeFor(format))),
      spectra_(GridValues<T>(format)) {
  const FlushDenormals flush;
  Interpolator interpolator(bank, format);
  PlanarBuffer<T> response(kEars, tap_count_);
  // The inverse transform leaves a factor of its size.
  const T scale = 1 / static_cast<T>(transform_->size());
  for (int node = 0; node < kGridNodes; ++node) {
    interpolator.Write(DirectionOfNode(node), response.First(tap_count_));
    for (int ear = 0; ear < kEars; ++ear) {
      SignalKernels<T>::Best().Scale(scale, tap_count_, response[ear]);
      transform_->ForwardWhole({response[ear], static_cast<size_t>(tap_count_)},
                               &spectra_[(node * kEars + ear) * transform_->spectrum_size()]);
    }
  }
}

template <typename T>
int64_t BankSpectra<T>::BytesFor(const Bank& bank, const ResponseFormat& format) {
  return Buffer<T>::BytesFor(GridValues<T>(format)) +
         Interpolator::BytesFor(bank, format, kGridNodes);
}

template class BankSpectra<float>;
template class BankSpectra<double>;

}  // namespace faltung::dsp
