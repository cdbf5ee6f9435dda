#include "server/dsp/partitioned/plan.h"

#include <algorithm>
#include <bit>
#include <limits>
#include <numeric>

#include "server/dsp/partitioned/block_transform.h"

namespace faltung::dsp {
namespace {

// Nanoseconds, fitted to the engine's benchmark, between one stream and many that take turns.
constexpr double kPerTransform = 25;       // Calls and bookkeeping.
constexpr double kPerBin = 0.9;            // The FFT, the weights and the copies.
constexpr double kPerBinAndOctave = 0.08;  // Splitting or merging, per doubling of the bands.
constexpr double kPerDirectTap = 0.012;
constexpr double kPerProduct = 0.07;

// With more partitions than this, the last level is cheaper with blocks of twice the size.
constexpr int64_t kMaxTopPartitions = 72;
// A level holds a few blocks beside those of its partitions, so a stream's memory bounds its size.
constexpr int64_t kMinBulkPartitions = 12;

double Ratio(int64_t a, int64_t b) { return static_cast<double>(a) / static_cast<double>(b); }

int64_t PowerOfTwoFrom(int64_t n) { return static_cast<int64_t>(std::bit_ceil<uint64_t>(n)); }
int64_t PowerOfTwoUpTo(int64_t n) { return static_cast<int64_t>(std::bit_floor<uint64_t>(n)); }

// The block sizes that all plans for this many taps share, in rising order.
std::vector<int64_t> Ladder(int64_t tap_count) {
  std::vector<int64_t> sizes = {kMaxBandSize};
  if (tap_count <= 4 * kMaxPromptBlock) return sizes;
  const auto top =
      std::clamp(PowerOfTwoFrom(tap_count / kMaxTopPartitions), kMaxPromptBlock, kMaxTransformSize);
  // A level of kMaxPromptBlock would not repay its transforms if the next had only twice its size.
  if (top > 2 * kMaxPromptBlock) sizes.push_back(kMaxPromptBlock);
  sizes.push_back(top);
  return sizes;
}

// Tries each possible head, followed by the ladder.
class Search {
 public:
  Search(int64_t tap_count, Chunking chunking, int channel_count)
      : tap_count_(tap_count),
        chunking_(chunking),
        channel_count_(channel_count),
        ladder_(Ladder(tap_count)) {}

  Plan Run() {
    if (tap_count_ <= kMaxDirectTaps) Consider({tap_count_});
    for (int64_t block = kMinTransformSize; block <= kMaxBandSize; block *= 2) {
      if (block <= kMaxDirectTaps && block < tap_count_) TryFirstLevel(block, block);
      if (block < kMaxBandSize) TryFirstLevel(0, block);
      // A block a little shorter than its transform, so that chunks are whole blocks.
      const int64_t fitted = chunking_.frames / CeilDiv(chunking_.frames, block);
      if (chunking_.regular && chunking_.frames % fitted == 0 && fitted > block / 2) {
        TryFirstLevel(0, fitted);
      }
    }
    for (const int64_t block : ladder_) {
      if (block <= std::max(kMaxPromptBlock, chunking_.frames)) TryFirstLevel(0, block);
    }
    // Very large chunks are worth spectra of their own.
    if (chunking_.frames >= kMaxPromptBlock) {
      const auto block = std::min(MaxBlock(tap_count_), PowerOfTwoUpTo(chunking_.frames));
      TryFirstLevel(0, block);
      Consider(Climb(0, block, ladder_.back()));
    }
    return best_;
  }

 private:
  int64_t FirstOffset(int64_t block) const {
    const bool is_spread = block > kMaxPromptBlock ||
                           (block == kMaxPromptBlock && channel_count_ > kMaxPromptChannels);
    return is_spread ? 2 * block : block;
  }

  // Taps before `offset` are direct. A small block may go on without the ladder's first rung.
  void TryFirstLevel(int64_t offset, int64_t block) {
    Consider(Climb(offset, block, block));
    if (2 * block <= kMaxBandSize) Consider(Climb(offset, block, kMaxBandSize));
  }

  // The plan that goes on from this level with all rungs above `last_skipped`.
  Plan Climb(int64_t offset, int64_t block, int64_t last_skipped) const {
    Plan plan = {offset, {{offset, block, tap_count_}}};
    for (const int64_t next : ladder_) {
      if (next <= std::max(last_skipped, plan.levels.back().transform_size())) continue;
      if (FirstOffset(next) >= tap_count_) break;
      plan.levels.back().end = FirstOffset(next);
      plan.levels.push_back({FirstOffset(next), next, tap_count_});
    }
    return plan;
  }

  void Consider(Plan plan) {
    const double cost = EstimateCost(plan, chunking_);
    if (cost >= best_cost_) return;
    best_ = std::move(plan);
    best_cost_ = cost;
  }

  int64_t tap_count_;
  Chunking chunking_;
  int channel_count_;
  std::vector<int64_t> ladder_;
  Plan best_;
  double best_cost_ = std::numeric_limits<double>::infinity();
};

}  // namespace

int64_t LevelPlan::transform_size() const {
  return std::max(kMinTransformSize, PowerOfTwoFrom(block));
}

int LevelPlan::sums_per_pass() const {
  const int64_t count = partition_count();
  if (count < 7) return 1;
  return count < 24 ? 3 : 6;
}

std::string Plan::ToString() const {
  std::string text = direct_taps > 0 ? "direct " + std::to_string(direct_taps) : "";
  for (const LevelPlan& level : levels) {
    if (!text.empty()) text += ", ";
    text += std::to_string(level.partition_count()) + "x" + std::to_string(level.block);
  }
  return text;
}

int64_t MaxBlock(int64_t tap_count) {
  // So few partitions cost less than splitting a larger block into bands does.
  if (tap_count <= 4 * kMaxBandSize) return kMaxBandSize;
  return std::clamp(PowerOfTwoUpTo(tap_count / kMinBulkPartitions), kMaxPromptBlock,
                    kMaxTransformSize);
}

Plan ChoosePlan(int64_t tap_count, Chunking chunking, int channel_count) {
  return Search(tap_count, chunking, channel_count).Run();
}

double EstimateCost(const Plan& plan, Chunking chunking, int64_t channel_count,
                    int64_t path_count) {
  double cost = DirectCost(plan.direct_taps * path_count);
  for (const LevelPlan& level : plan.levels) {
    const double per_block =
        TransformCost(level) * static_cast<double>(channel_count) +
        ProductCost(level) * static_cast<double>(level.partition_count() * path_count);
    cost += per_block * (Ratio(1, level.block) + UnfinishedBlocksPerFrame(level, chunking));
  }
  return cost;
}

double DirectCost(int64_t tap_count) { return kPerDirectTap * static_cast<double>(tap_count); }

double TransformCost(const LevelPlan& level) {
  const int64_t size = level.transform_size();
  const auto octaves = static_cast<double>(std::bit_width<uint64_t>((size - 1) / kMaxBandSize));
  return kPerTransform + (kPerBin + kPerBinAndOctave * octaves) * static_cast<double>(size);
}

double ProductCost(const LevelPlan& level) {
  return kPerProduct * static_cast<double>(level.transform_size());
}

double UnfinishedBlocksPerFrame(const LevelPlan& level, Chunking chunking) {
  if (level.offset > 0) return 0;
  const int64_t step = chunking.regular ? std::gcd(chunking.frames, level.block) : 1;
  return (1 - Ratio(step, level.block)) * Ratio(1, chunking.frames);
}

}  // namespace faltung::dsp
