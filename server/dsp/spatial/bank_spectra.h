// The spectra of a bank's responses at every node of the grid. Immutable, so all scenes and threads
// can share them.
//
// Neighbouring nodes differ in their delays by a fraction of a frame. So, unlike the measurements,
// they can simply be mixed, and the response for any direction is a Blend of three spectra.

#pragma once

#include <cstdint>

#include "server/dsp/memory/buffer.h"
#include "server/dsp/partitioned/block_transform.h"
#include "server/dsp/spatial/bank.h"

namespace faltung::dsp {

template <typename T>
class BankSpectra {
 public:
  BankSpectra(const Bank& bank, const ResponseFormat& format);
  // The most memory that making them takes.
  static int64_t BytesFor(const Bank& bank, const ResponseFormat& format);

  int64_t bytes() const { return spectra_.bytes(); }
  int64_t tap_count() const { return tap_count_; }
  // The smallest transform that holds a response, which keeps the spectra small and quick to mix.
  const BlockTransform<T>& transform() const { return *transform_; }
  // The left ear's spectrum. The right ear's follows it.
  const T* at(int node) const { return &spectra_[node * kEars * transform_->spectrum_size()]; }

 private:
  int64_t tap_count_;
  const BlockTransform<T>* transform_;
  Buffer<T> spectra_;
};

}  // namespace faltung::dsp
