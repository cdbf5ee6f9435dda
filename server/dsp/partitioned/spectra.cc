#include "server/dsp/partitioned/spectra.h"

#include <algorithm>

#include "server/dsp/kernels/denormals.h"
#include "server/dsp/partitioned/block_transform.h"

namespace faltung::dsp {
namespace {

template <typename T>
int64_t BytesForChannels(const Taps& taps, int64_t size) {
  return (taps.channel_count - taps.silent_channel_count) * Buffer<T>::BytesFor(size) +
         taps.channel_count * sizeof(Buffer<T>);
}

// Transforms `count` of a channel's taps, from `first` on, into `spectrum`, which holds zeros.
template <typename T>
void TransformPartition(const BlockTransform<T>& transform, const Taps& taps, int channel,
                        int64_t first, int64_t count, T* spectrum) {
  // The transform leaves a factor of its size, which is cheapest to take out here.
  const double scale = 1 / static_cast<double>(transform.size());
  const int64_t band_size = transform.band_size();
  const Rows<T> rows = transform.RowsIn(spectrum);
  for (int64_t row = 0; row * band_size < count; ++row) {
    taps.Copy(channel, first + row * band_size, std::min(band_size, count - row * band_size), scale,
              rows.real(row));
  }
  for (int64_t strip = 0; strip < transform.strip_count(); ++strip) transform.Split(rows, strip);
  for (int64_t band = 0; band < transform.band_count(); ++band) transform.Forward(rows, band);
}

}  // namespace

template <typename T>
DirectTaps<T>::DirectTaps(const Taps& taps, int64_t count) {
  const FlushDenormals flush;
  const std::vector<int64_t> lengths = taps.LengthsWithin(count);
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    Buffer<T>& direct = channels_.emplace_back(lengths[channel]);
    taps.Copy(channel, 0, direct.size(), 1, direct.data());
    bytes_ += direct.bytes() + sizeof(direct);
  }
}

template <typename T>
int64_t DirectTaps<T>::BytesFor(const Taps& taps, int64_t count) {
  return BytesForChannels<T>(taps, count);
}

template <typename T>
Partitions<T>::Partitions(const Taps& taps, const LevelPlan& level)
    : spectrum_size_(BlockTransform<T>::SpectrumSize(level.transform_size())) {
  const FlushDenormals flush;
  const auto& transform = BlockTransform<T>::OfSize(level.transform_size());
  const std::vector<int64_t> lengths = taps.LengthsWithin(level.end);
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    const int64_t length = lengths[channel];
    Buffer<T>& spectra = channels_.emplace_back(CeilDiv(length, level.block) * spectrum_size_);
    for (int64_t first = 0; first < length; first += level.block) {
      TransformPartition(transform, taps, channel, first, std::min(level.block, length - first),
                         spectra.data() + first / level.block * spectrum_size_);
    }
    bytes_ += spectra.bytes() + sizeof(spectra);
  }
}

template <typename T>
int64_t Partitions<T>::BytesFor(const Taps& taps, const LevelPlan& level) {
  return BytesForChannels<T>(taps, CeilDiv(level.end, level.block) *
                                       BlockTransform<T>::SpectrumSize(level.transform_size()));
}

template <typename T>
Spectra<T> Spectra<T>::Of(const Taps& taps, const Plan& plan) {
  Spectra spectra = {plan};
  if (plan.direct_taps > 0)
    spectra.direct = std::make_shared<DirectTaps<T>>(taps, plan.direct_taps);
  for (const LevelPlan& level : plan.levels) {
    spectra.levels.push_back(std::make_shared<Partitions<T>>(taps, level));
  }
  return spectra;
}

template class DirectTaps<float>;
template class DirectTaps<double>;
template class Partitions<float>;
template class Partitions<double>;
template struct Spectra<float>;
template struct Spectra<double>;

}  // namespace faltung::dsp
