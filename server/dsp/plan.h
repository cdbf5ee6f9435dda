// How a filter is cut into partitions, and the cost model that chooses the cut. Pure functions.
//
// The first taps, the head, must answer input at once: either by direct convolution, or by a level
// at offset 0 that transforms its block again whenever a chunk ends inside it. Every later level
// waits for whole blocks, which it can afford because its taps start at least a block late.

#ifndef FALTUNG_SERVER_DSP_PLAN_H_
#define FALTUNG_SERVER_DSP_PLAN_H_

#include <cstdint>
#include <string>
#include <vector>

namespace faltung::dsp {

// How a stream's input arrives.
struct Chunking {
  int64_t frames = 512;  // The usual size of a chunk.
  bool regular = false;  // Whether every chunk has that size, so that blocks can end with them.

  bool operator==(const Chunking&) const = default;
};

// A run of equal partitions.
struct LevelPlan {
  int64_t offset = 0;           // The first tap.
  int64_t block = 0;            // Taps in a partition, and frames in a block of input.
  int64_t partition_count = 0;  // The last may reach past the end of the filter.

  int64_t end() const { return offset + partition_count * block; }
  int64_t transform_size() const;

  bool operator==(const LevelPlan&) const = default;
};

struct Plan {
  int64_t direct_taps = 0;        // The taps before the first level.
  std::vector<LevelPlan> levels;  // Each starts where the one before ends.

  // The block size of the level at offset 0, or 1 if the head is direct.
  int64_t head_block() const { return direct_taps > 0 ? 1 : levels.front().block; }

  // For example "direct 64, 7x64, 31x512". Equal plans have equal text, and others do not.
  std::string ToString() const;

  bool operator==(const Plan&) const = default;
};

inline constexpr int64_t kMaxDirectTaps = 256;

// The largest block in any plan for this many taps. Larger ones would cost more memory than they
// save time.
int64_t MaxBlock(int64_t tap_count);

// The cheapest plan by the cost model.
Plan ChoosePlan(int64_t tap_count, Chunking chunking);

// The cost model: roughly, nanoseconds per sample on a current server core.
double EstimateCost(const Plan& plan, Chunking chunking);

}  // namespace faltung::dsp

#endif  // FALTUNG_SERVER_DSP_PLAN_H_
