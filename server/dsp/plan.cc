#include "server/dsp/plan.h"

#include <algorithm>
#include <bit>
#include <limits>
#include <numeric>

#include "server/dsp/block_transform.h"
#include "server/dsp/buffer.h"

namespace faltung::dsp {
namespace {

// Nanoseconds, fitted to the engine's benchmark. Only their ratios matter.
constexpr double kPerBlock = 40;           // Calls and bookkeeping.
constexpr double kPerBin = 1.75;           // Both FFTs, the weights and the copies.
constexpr double kPerBinAndOctave = 0.13;  // Splitting and merging, per doubling of the bands.
constexpr double kPerDirectTap = 0.012;
constexpr double kPerProductInCache = 0.09;
constexpr double kPerProductInMemory = 0.2;
// Spectra of filters longer than this leave the second-level cache on a server with a few streams.
constexpr int64_t kTapsInCache = 16384;

// A block this large, and this many chunks long, must not be worked off in a single chunk. Its
// level starts later by a fraction of the block, over which the work is spread.
constexpr int64_t kSpreadBlock = 8192;
constexpr int64_t kSpreadChunks = 8;
constexpr int64_t kSpreadFraction = 8;

double Ratio(int64_t a, int64_t b) { return static_cast<double>(a) / static_cast<double>(b); }

double LevelCost(const LevelPlan& level, int64_t tap_count, Chunking chunking) {
  const int64_t size = level.transform_size();
  const auto octaves = static_cast<double>(std::bit_width<uint64_t>((size - 1) / kMaxBandSize));
  const double per_product = tap_count <= kTapsInCache ? kPerProductInCache : kPerProductInMemory;
  const double per_bin = kPerBin + kPerBinAndOctave * octaves +
                         per_product * static_cast<double>(level.partition_count);
  double passes_per_frame = Ratio(1, level.block);
  if (level.offset == 0) {
    // One more pass for each chunk that ends inside a block.
    const int64_t step = chunking.regular ? std::gcd(chunking.frames, level.block) : 1;
    passes_per_frame += (1 - Ratio(step, level.block)) * Ratio(1, chunking.frames);
  }
  return passes_per_frame * (kPerBlock + per_bin * static_cast<double>(size));
}

// Tries every rising sequence of block sizes after each possible head.
class Search {
 public:
  Search(int64_t tap_count, Chunking chunking) : tap_count_(tap_count), chunking_(chunking) {}

  Plan Run() {
    if (tap_count_ <= kMaxDirectTaps) TryDirectHead(tap_count_);
    for (int64_t block = kMinTransformSize; block <= MaxBlock(tap_count_); block *= 2) {
      if (block <= kMaxDirectTaps && block < tap_count_) TryDirectHead(block);
      TryLevel(0, block, 0);
      // A block a little shorter than its transform, so that chunks are whole blocks.
      const int64_t fitted = chunking_.frames / CeilDiv(chunking_.frames, block);
      if (chunking_.regular && chunking_.frames % fitted == 0 && fitted > block / 2) {
        TryLevel(0, fitted, 0);
      }
    }
    return best_;
  }

 private:
  void TryDirectHead(int64_t taps) {
    plan_.direct_taps = taps;
    const double cost = kPerDirectTap * static_cast<double>(taps);
    if (taps == tap_count_) {
      Consider(cost);
    } else {
      TryLevel(taps, taps, cost);
    }
    plan_.direct_taps = 0;
  }

  // Lets a level of this block size run to the end of the filter, or up to each larger size.
  void TryLevel(int64_t offset, int64_t block, double cost_so_far) {
    if (cost_so_far >= best_cost_) return;
    const auto up_to = [&](int64_t tap) {
      return LevelPlan{offset, block, CeilDiv(tap - offset, block)};
    };
    plan_.levels.push_back(up_to(tap_count_));
    Consider(cost_so_far + LevelCost(plan_.levels.back(), tap_count_, chunking_));
    for (int64_t next = 2 * plan_.levels.back().transform_size(); next <= MaxBlock(tap_count_);
         next *= 2) {
      const LevelPlan level = up_to(EarliestOffset(next));
      if (level.end() >= tap_count_) break;
      plan_.levels.back() = level;
      TryLevel(level.end(), next, cost_so_far + LevelCost(level, tap_count_, chunking_));
    }
    plan_.levels.pop_back();
  }

  int64_t EarliestOffset(int64_t block) const {
    const bool spread = block >= kSpreadBlock && block / kSpreadChunks >= chunking_.frames;
    return spread ? block + block / kSpreadFraction : block;
  }

  void Consider(double cost) {
    if (cost >= best_cost_ || !FitsMemory()) return;
    best_ = plan_;
    best_cost_ = cost;
  }

  // A stream may hold four values a tap and a fixed allowance for each channel. Its history takes
  // one of them and a block; this adds the delay lines, the work rows and the overlap.
  bool FitsMemory() const {
    constexpr int64_t kAllowance = 40 << 10;
    if (plan_.levels.empty()) return true;
    const LevelPlan& last = plan_.levels.back();
    int64_t values = MaxBlock(tap_count_) + last.offset + last.block + plan_.head_block();
    for (const LevelPlan& level : plan_.levels) {
      values += 2 * level.transform_size() * (level.partition_count + 1);
    }
    return values <= 3 * tap_count_ + kAllowance;
  }

  int64_t tap_count_;
  Chunking chunking_;
  Plan plan_;
  Plan best_;
  double best_cost_ = std::numeric_limits<double>::infinity();
};

}  // namespace

int64_t LevelPlan::transform_size() const {
  return std::max(kMinTransformSize, static_cast<int64_t>(std::bit_ceil<uint64_t>(block)));
}

std::string Plan::ToString() const {
  std::string text = direct_taps > 0 ? "direct " + std::to_string(direct_taps) : "";
  for (const LevelPlan& level : levels) {
    if (!text.empty()) text += ", ";
    text += std::to_string(level.partition_count) + "x" + std::to_string(level.block);
  }
  return text;
}

int64_t MaxBlock(int64_t tap_count) {
  const auto block = static_cast<int64_t>(std::bit_floor<uint64_t>(tap_count / 8 + 4096));
  return std::min(block, kMaxTransformSize);
}

Plan ChoosePlan(int64_t tap_count, Chunking chunking) { return Search(tap_count, chunking).Run(); }

double EstimateCost(const Plan& plan, Chunking chunking) {
  double cost = kPerDirectTap * static_cast<double>(plan.direct_taps);
  for (const LevelPlan& level : plan.levels) {
    cost += LevelCost(level, plan.levels.back().end(), chunking);
  }
  return cost;
}

}  // namespace faltung::dsp
