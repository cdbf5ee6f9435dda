#include "server/dsp/spectra.h"

#include <algorithm>
#include <utility>

#include "server/dsp/block_transform.h"
#include "server/dsp/denormals.h"

namespace faltung::dsp {
namespace {

template <typename T>
Buffer<T> DirectTaps(const Taps& taps, int channel, int64_t count) {
  if (taps.IsSilent(channel, 0, count)) return {};
  Buffer<T> direct(count);
  taps.Copy(channel, 0, count, 1, direct.data());
  return direct;
}

template <typename T>
Buffer<T> TransformLevel(const Taps& taps, int channel, const LevelPlan& level) {
  if (taps.IsSilent(channel, level.offset, level.end())) return {};
  const auto& transform = BlockTransform<T>::OfSize(level.transform_size());
  const int64_t band_size = transform.band_size();
  // The transform leaves a factor of its size, which is cheapest to take out here.
  const double scale = 1 / static_cast<double>(transform.size());

  Buffer<T> tiles(2 * transform.size() * level.partition_count);
  Buffer<T> work(transform.work_size());
  const Rows<T> rows = transform.RowsIn(work.data());
  for (int64_t partition = 0; partition < level.partition_count; ++partition) {
    for (int64_t row = 0; row < transform.band_count(); ++row) {
      const int64_t first = row * band_size;
      const int64_t count = std::clamp<int64_t>(level.block - first, 0, band_size);
      taps.Copy(channel, level.offset + partition * level.block + first, count, scale,
                rows.real(row));
      std::fill(rows.real(row) + count, rows.real(row) + band_size, T{0});
    }
    for (int64_t strip = 0; strip < transform.strip_count(); ++strip) transform.Split(rows, strip);
    for (int64_t band = 0; band < transform.band_count(); ++band) {
      BandBins<T> bins;
      transform.Forward(rows, band, bins);
      SpectrumKernels<T>::Best().StoreTiles(
          bins.data(), {band * band_size, band_size, level.partition_count, partition},
          tiles.data());
    }
  }
  return tiles;
}

}  // namespace

template <typename T>
Spectra<T>::Spectra(const Taps& taps, Plan plan)
    : plan_(std::move(plan)), levels_(plan_.levels.size()) {
  const FlushDenormals flush;
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    bytes_ += direct_.emplace_back(DirectTaps<T>(taps, channel, plan_.direct_taps)).bytes();
    for (size_t i = 0; i < levels_.size(); ++i) {
      bytes_ += levels_[i].emplace_back(TransformLevel<T>(taps, channel, plan_.levels[i])).bytes();
    }
  }
}

template <typename T>
int64_t Spectra<T>::BytesFor(const Taps& taps, const Plan& plan) {
  int64_t channel_bytes = Buffer<T>::BytesFor(plan.direct_taps);
  int64_t work_size = 0;
  for (const LevelPlan& level : plan.levels) {
    const auto& transform = BlockTransform<T>::OfSize(level.transform_size());
    channel_bytes += Buffer<T>::BytesFor(2 * transform.size() * level.partition_count);
    work_size = std::max(work_size, transform.work_size());
  }
  return taps.channel_count * channel_bytes + Buffer<T>::BytesFor(work_size);
}

template class Spectra<float>;
template class Spectra<double>;

}  // namespace faltung::dsp
