#include "server/dsp/spatial/mixer.h"

#include <algorithm>
#include <array>

#include "server/dsp/kernels/signal_kernels.h"
#include "server/dsp/spatial/grid.h"

namespace faltung::dsp {
namespace {

// The sums of this many bins for each ear stay in the first-level cache. Longer chunks take several
// passes over their terms.
constexpr int64_t kBinsPerPass = 1024;

// Nanoseconds, in the units of the engine's cost model.
constexpr double kPerPair = 10;         // The geometry.
constexpr double kPerBlendedBin = 1.1;  // Fetching and mixing the responses.
constexpr double kPerPairBin = 0.1;
constexpr double kPerPersonBin = 2;

int64_t BlocksPerPass(int64_t block_size) {
  return std::max<int64_t>(1, kBinsPerPass / block_size);
}

}  // namespace

template <typename T>
auto Mixer<T>::LayoutFor(int64_t source_count, int64_t frame_count) const -> Layout {
  const BlockTransform<T>& transform = bank_->transform();
  Layout layout = {frame_count, CeilDiv(frame_count, transform.size())};
  layout.samples_size = layout.block_count * transform.size();
  layout.spectra_size = layout.block_count * transform.spectrum_size();
  layout.source_size = layout.samples_size + kRampCount * layout.spectra_size;
  layout.scratch_offset = source_count * layout.source_size;
  layout.size =
      layout.scratch_offset + BlocksPerPass(transform.size()) * kEars * transform.spectrum_size();
  return layout;
}

template <typename T>
int64_t Mixer<T>::BytesFor(int64_t source_count, int64_t frame_count) const {
  return Buffer<T>::BytesFor(std::max(values_.size(), LayoutFor(source_count, frame_count).size)) +
         std::max<int64_t>(source_count, transformed_.capacity()) * (1 + 2 * sizeof(MixTerm<T>));
}

template <typename T>
void Mixer<T>::Start(int64_t source_count, int64_t frame_count) {
  layout_ = LayoutFor(source_count, frame_count);
  if (layout_.size > values_.size()) values_ = Buffer<T>(layout_.size);
  transformed_.assign(source_count, 0);
  terms_.reserve(2 * source_count);
}

template <typename T>
void Mixer<T>::Hear(int64_t source, const Arrival& before, const Arrival& now) {
  if (before == now) return AddTerm(source, kLevel, now);
  AddTerm(source, kDown, before);
  AddTerm(source, kUp, now);
}

template <typename T>
void Mixer<T>::AddTerm(int64_t source, Ramp ramp, const Arrival& arrival) {
  if (arrival.gain == 0) return;
  const Blend blend = NodesAround(arrival.direction);
  MixTerm<T>& term = terms_.emplace_back();
  term.input = SpectraOf(source, ramp);
  for (int i = 0; i < 3; ++i) {
    term.responses[i] = bank_->at(blend.corners[i]);
    term.weights[i] = static_cast<T>(blend.weights[i] * arrival.gain);
  }
}

template <typename T>
const T* Mixer<T>::SpectraOf(int64_t source, Ramp ramp) {
  T* const spectra = samples(source) + layout_.samples_size + ramp * layout_.spectra_size;
  if ((transformed_[source] >> ramp & 1) != 0) return spectra;
  transformed_[source] |= 1 << ramp;

  const BlockTransform<T>& transform = bank_->transform();
  const auto& kernels = SignalKernels<T>::Best();
  T* const ramped = &values_[layout_.scratch_offset];
  T* const zeros = ramped + transform.size();
  for (int64_t block = 0; block < layout_.block_count; ++block) {
    const int64_t first = block * transform.size();
    const int64_t count = std::min(transform.size(), layout_.frame_count - first);
    const T* input = samples(source) + first;
    if (ramp != kLevel) {
      std::fill_n(zeros, count, T{0});
      std::copy_n(ramp == kUp ? input : zeros, count, ramped);
      kernels.Crossfade(ramp == kUp ? zeros : input, first, layout_.frame_count, count, ramped);
      input = ramped;
    }
    transform.ForwardWhole({input, static_cast<size_t>(count)},
                           spectra + block * transform.spectrum_size());
  }
  return spectra;
}

template <typename T>
void Mixer<T>::Render(const Planar<T>& out) {
  const BlockTransform<T>& transform = bank_->transform();
  const int64_t stride = transform.spectrum_size();
  const int64_t band_values = 2 * transform.band_size();
  const int64_t per_pass = BlocksPerPass(transform.size());
  // The rows of the pass's blocks, two ears each.
  const auto rows = [&](int64_t i) {
    return transform.RowsIn(&values_[layout_.scratch_offset + i * stride]);
  };
  alignas(kAlignment) std::array<T, 2 * kEars * kBinsPerPass> sums;

  for (int64_t first = 0; first < layout_.block_count && !terms_.empty(); first += per_pass) {
    const int64_t count = std::min(per_pass, layout_.block_count - first);
    for (int64_t band = 0; band < transform.band_count(); ++band) {
      std::fill_n(sums.begin(), count * kEars * band_values, T{0});
      MixKernels<T>::Best().AddTerms(
          terms_, {band * transform.row_size(), band_values, stride, first, count}, sums.data());
      for (int64_t i = 0; i < count * kEars; ++i) {
        transform.Inverse(&sums[i * band_values], band, rows(i));
      }
    }
    for (int64_t i = 0; i < count * kEars; ++i) {
      const int64_t start = (first + i / kEars) * transform.size();
      const int64_t length =
          std::min(transform.size(), layout_.frame_count - start) + bank_->tap_count() - 1;
      transform.AddResult(rows(i), {out[i % kEars] + start, static_cast<size_t>(length)});
    }
  }
  terms_.clear();
}

template <typename T>
double Mixer<T>::PairCost(int64_t frame_count) const {
  const Layout layout = LayoutFor(0, frame_count);
  const int64_t size = bank_->transform().size();
  const int64_t passes = CeilDiv(layout.block_count, BlocksPerPass(size));
  return kPerPair + kPerBlendedBin * static_cast<double>(passes * size) +
         kPerPairBin * static_cast<double>(layout.samples_size);
}

template <typename T>
double Mixer<T>::PersonCost(int64_t frame_count) const {
  return kPerPersonBin * static_cast<double>(LayoutFor(0, frame_count).samples_size);
}

template class Mixer<float>;
template class Mixer<double>;

}  // namespace faltung::dsp
