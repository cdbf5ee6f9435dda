#include "server/session/alignment.h"

#include <algorithm>
#include <cmath>

namespace faltung::session {
namespace {

// The first local maximum of |tap|, over all channels, that reaches this share of the largest.
int64_t FirstPeak(const dsp::Taps& taps, double share) {
  const auto largest_in = [&](int64_t first_tap, int64_t end_tap) {
    double largest = 0;
    for (int64_t i = first_tap * taps.channel_count; i < end_tap * taps.channel_count; ++i)
      largest = std::max(largest, std::abs(taps.values[i]));
    return largest;
  };
  const double threshold = share * largest_in(0, taps.tap_count());
  int64_t k = 0;
  while (k + 1 < taps.tap_count() &&
         largest_in(k, k + 1) < std::max(threshold, largest_in(k + 1, k + 2))) {
    ++k;
  }
  return k;
}

// The middle tap in frames of the stream, without the lead. Halving the resampled length could miss
// that tap by a frame.
int64_t MiddleTap(const StreamConfig& config, const filter::LoadedFilter& filter) {
  const int64_t middle = (filter.info.tap_count - 1) / 2;
  if (filter.lead == 0) return middle;
  const double ratio = config.sample_rate_hz / filter.info.sample_rate_hz;
  return std::llround(static_cast<double>(middle) * ratio);
}

}  // namespace

std::optional<int64_t> FindDelay(const StreamConfig& config, const filter::LoadedFilter& filter) {
  if (config.alignment == Alignment::kNone) return std::nullopt;
  if (config.delay_frame_count) return config.delay_frame_count;
  if (config.alignment == Alignment::kPeak) return FirstPeak(*filter.taps, 1);
  if (config.alignment == Alignment::kOnset) return FirstPeak(*filter.taps, 0.5);
  return filter.lead + (config.mode == OutputMode::kSame ? MiddleTap(config, filter) : 0);
}

}  // namespace faltung::session
