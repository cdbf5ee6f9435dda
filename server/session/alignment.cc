#include "server/session/alignment.h"

#include <algorithm>
#include <cmath>

namespace faltung::session {
namespace {

int64_t FirstLargestTap(const dsp::Taps& taps) {
  const auto largest =
      std::max_element(taps.values.begin(), taps.values.end(),
                       [](double a, double b) { return std::abs(a) < std::abs(b); });
  return (largest - taps.values.begin()) / taps.channel_count;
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
  if (config.alignment == Alignment::kPeak) return FirstLargestTap(*filter.taps);
  return filter.lead + (config.mode == OutputMode::kSame ? MiddleTap(config, filter) : 0);
}

}  // namespace faltung::session
