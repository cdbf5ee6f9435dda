#include "server/session/config.h"

#include <cmath>

#include "server/base/errors.h"

namespace faltung::session {
namespace {

absl::Status CheckGain(std::string_view field, double gain, const StreamConfig& config) {
  if (std::isfinite(config.needs_double() ? gain : static_cast<float>(gain))) {
    return absl::OkStatus();
  }
  return Invalid("{} is {}; it must be finite as a {}", field, gain,
                 config.needs_double() ? "double" : "float");
}

}  // namespace

absl::Status Check(const StreamConfig& config, const StreamLimits& limits, int max_channels) {
  RETURN_IF_ERROR(
      CheckCount("channel_count", config.channel_count, max_channels, "--max-channels"));
  RETURN_IF_ERROR(CheckSampleRate(config.sample_rate_hz));
  RETURN_IF_ERROR(CheckGain("wet_gain", config.wet_gain, config));
  RETURN_IF_ERROR(CheckGain("dry_gain", config.dry_gain, config));
  RETURN_IF_ERROR(CheckNotNegative("skip_frame_count", config.skip_frame_count));
  RETURN_IF_ERROR(CheckNotNegative("chunk_frames_hint", config.chunk_frames_hint));
  return CheckCount("history_frame_count", config.history_frame_count, limits.max_history_frames,
                    "--max-history-frames");
}

absl::Status Check(const FilterSwitch& filter_switch, OutputMode mode, const StreamLimits& limits) {
  if (mode == OutputMode::kSame || mode == OutputMode::kValid) {
    return Invalid(
        "a filter switch cannot come in mode {}, which cuts the output by the filter's length; use "
        "OUTPUT_MODE_FULL or OUTPUT_MODE_CAUSAL",
        mode == OutputMode::kSame ? "OUTPUT_MODE_SAME" : "OUTPUT_MODE_VALID");
  }
  return CheckCount("fade_frame_count", filter_switch.fade_frame_count, limits.max_fade_frames,
                    "--max-fade-frames");
}

}  // namespace faltung::session
