// Mixes one chunk of many sources for many listeners:
//
//   Start() the chunk, and fill in the samples of each source;
//   for each listener, Hear() the sources, and then Render().
//
// Each source is transformed once for all listeners, and each listener's sum once for each ear. So
// a pair costs only the products of its spectra. The mixer keeps nothing from one chunk to the
// next. Only Start allocates. One thread at a time, with denormals flushed.

#pragma once

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "server/dsp/kernels/mix_kernels.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/spatial/bank_spectra.h"
#include "server/dsp/spatial/geometry.h"

namespace faltung::dsp {

// How a source's sound reaches a listener.
struct Arrival {
  Vector3 direction;  // Finite, in the head's coordinates.
  double gain = 0;

  bool operator==(const Arrival&) const = default;
};

template <typename T>
class Mixer {
 public:
  explicit Mixer(std::shared_ptr<const BankSpectra<T>> bank) : bank_(std::move(bank)) {}

  // The memory that the mixer has after a Start with these sizes. It never gets smaller.
  int64_t BytesFor(int64_t source_count, int64_t frame_count) const;

  void Start(int64_t source_count, int64_t frame_count);
  T* samples(int64_t source) { return &values_[source * layout_.source_size]; }

  // Adds a source to the next Render. It changes from `before` to `now` over the chunk.
  void Hear(int64_t source, const Arrival& before, const Arrival& now);

  // Adds what has been heard to two channels, which have room for the chunk and for its tail of
  // tap_count - 1 frames.
  void Render(const Planar<T>& out);

  // Roughly the nanoseconds, on a current server core, for one pair that moves, and for one source
  // or listener.
  double PairCost(int64_t frame_count) const;
  double PersonCost(int64_t frame_count) const;

 private:
  // A source's samples are weighted in three ways: for a pair that stands still, and for the old
  // and the new response of one that moves.
  enum Ramp { kLevel, kDown, kUp, kRampCount };

  // All counts but the first two are values. Each source has its samples, and then the spectra of
  // its blocks for each ramp. Scratch space follows the last source.
  struct Layout {
    int64_t frame_count;
    int64_t block_count;
    int64_t samples_size;
    int64_t spectra_size;
    int64_t source_size;
    int64_t scratch_offset;
    int64_t size;
  };

  Layout LayoutFor(int64_t source_count, int64_t frame_count) const;
  void AddTerm(int64_t source, Ramp ramp, const Arrival& arrival);
  // The spectra are made when the first listener needs them.
  const T* SpectraOf(int64_t source, Ramp ramp);

  std::shared_ptr<const BankSpectra<T>> bank_;
  Layout layout_{};
  Buffer<T> values_;
  std::vector<uint8_t> transformed_;  // For each source, a bit for each ramp.
  std::vector<MixTerm<T>> terms_;
};

}  // namespace faltung::dsp
