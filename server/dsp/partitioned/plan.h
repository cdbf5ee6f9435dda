// How a filter is cut into partitions, and the cost model that chooses the cut. Pure functions.
//
// The first taps, the head, must answer input at once: either by direct convolution, or by a level
// at offset 0 that transforms its block again whenever a chunk ends inside it. Every later level
// waits for whole blocks, which it can afford because its taps start at least a block late.
//
// The plans for one filter take their larger blocks from the same ladder of sizes, and partitions
// start at multiples of their size. So plans differ only in the first few thousand taps, and share
// the spectra of the rest. The exceptions are the plans for very large chunks.

#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

// How a stream's input arrives.
struct Chunking {
  int64_t frames = 512;  // The usual size of a chunk.
  bool regular = false;  // Whether every chunk has that size, so that blocks can end with them.

  bool operator==(const Chunking&) const = default;
};

inline constexpr int64_t kMaxDirectTaps = 256;
// A block above kMaxPromptBlock, or of that size with more than kMaxPromptChannels, is too much
// work for a single chunk. Its level starts two blocks late, and spreads the work over the second.
inline constexpr int64_t kMaxPromptBlock = 4096;
inline constexpr int kMaxPromptChannels = 4;

// A run of equal partitions.
struct LevelPlan {
  int64_t offset = 0;  // The first tap: 0, 1 or 2 blocks.
  int64_t block = 0;   // Taps in a partition, and frames in a block of input.
  int64_t end = 0;     // The tap after the last, which may be inside a partition.

  int64_t first_partition() const { return offset / block; }
  int64_t partition_count() const { return CeilDiv(end - offset, block); }
  int64_t transform_size() const;
  // Whether a block's work is spread over the chunks that follow the block.
  bool is_spread() const { return offset > block; }
  // For how many blocks one pass over the delay line makes the sums: 1, 3 or 6.
  int sums_per_pass() const;

  bool operator==(const LevelPlan&) const = default;
};

struct Plan {
  int64_t direct_taps = 0;        // The taps before the first level.
  std::vector<LevelPlan> levels;  // Each starts where the one before ends.

  // The block size of the level at offset 0, or 1 if the head is direct.
  int64_t head_block() const { return direct_taps > 0 ? 1 : levels.front().block; }

  // For example "direct 64, 7x64, 31x512".
  std::string ToString() const;

  bool operator==(const Plan&) const = default;
};

// No plan for this many taps has a larger block.
int64_t MaxBlock(int64_t tap_count);

// The cheapest plan by the cost model.
Plan ChoosePlan(int64_t tap_count, Chunking chunking, int channel_count = 1);

// Roughly the nanoseconds for one frame on a current server core. `channel_count` counts inputs and
// outputs together, and `path_count` the paths between them. The functions below are the parts of
// this cost.
double EstimateCost(const Plan& plan, Chunking chunking, int64_t channel_count = 2,
                    int64_t path_count = 1);

// For one frame.
double DirectCost(int64_t tap_count);
// For one block: transforming one channel in one direction, and multiplying by one partition.
double TransformCost(const LevelPlan& level);
double ProductCost(const LevelPlan& level);
// How often, per frame, a chunk ends inside a block of the level, which then is transformed early.
double UnfinishedBlocksPerFrame(const LevelPlan& level, Chunking chunking);

}  // namespace faltung::dsp
