// The inner loop of a scene, over bins as BandKernels gives them. Stateless, so any thread may call
// it. Pointers are aligned like a Buffer.

#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace faltung::dsp {

// One signal, heard through a weighted sum of three responses.
template <typename T>
struct MixTerm {
  const T* input;                     // The spectra of consecutive blocks.
  std::array<const T*, 3> responses;  // Each is the left ear's spectrum, and then the right ear's.
  std::array<T, 3> weights;
};

// The part of the spectra that a mix is over.
struct MixRange {
  int64_t offset;  // These three count values.
  int64_t size;
  int64_t stride;  // From one spectrum to the next.
  int64_t first_block;
  int64_t block_count;
};

template <typename T>
class MixKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const MixKernels& Best();

  // Adds each term's input times its response to `sums`, which has the two ears of each block in
  // turn, `range.size` values each.
  virtual void AddTerms(std::span<const MixTerm<T>> terms, const MixRange& range,
                        T* sums) const = 0;

 protected:
  ~MixKernels() = default;
};

}  // namespace faltung::dsp
