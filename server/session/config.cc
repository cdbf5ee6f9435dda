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

// For what cannot be combined with a mode that cuts the output by the filter's length.
absl::Status RequireFullOrCausal(std::string_view what, OutputMode mode) {
  if (mode == OutputMode::kFull || mode == OutputMode::kCausal) return absl::OkStatus();
  return Invalid(
      "{} cannot come in mode {}, which cuts the output by the filter's length; use "
      "OUTPUT_MODE_FULL or OUTPUT_MODE_CAUSAL",
      what, mode == OutputMode::kSame ? "OUTPUT_MODE_SAME" : "OUTPUT_MODE_VALID");
}

absl::Status CheckAlignment(const StreamConfig& config, int64_t max_taps) {
  if (config.alignment == Alignment::kPeak) {
    RETURN_IF_ERROR(RequireFullOrCausal("ALIGNMENT_PEAK", config.mode));
  }
  if (!config.delay_frame_count) return absl::OkStatus();
  if (config.alignment == Alignment::kNone) {
    return Invalid("delay_frame_count is set, but alignment is not; set both or neither");
  }
  return CheckCount("delay_frame_count", *config.delay_frame_count, max_taps, "--max-taps");
}

}  // namespace

absl::Status Check(const StreamConfig& config, const StreamLimits& limits,
                   const registry::FilterLimits& filter_limits) {
  RETURN_IF_ERROR(CheckCount("channel_count", config.channel_count, filter_limits.max_channels,
                             "--max-channels"));
  RETURN_IF_ERROR(CheckAlignment(config, filter_limits.max_taps));
  RETURN_IF_ERROR(CheckSampleRate(config.sample_rate_hz));
  RETURN_IF_ERROR(CheckGain("wet_gain", config.wet_gain, config));
  RETURN_IF_ERROR(CheckGain("dry_gain", config.dry_gain, config));
  RETURN_IF_ERROR(CheckNotNegative("skip_frame_count", config.skip_frame_count));
  RETURN_IF_ERROR(CheckNotNegative("chunk_frames_hint", config.chunk_frames_hint));
  return CheckCount("history_frame_count", config.history_frame_count, limits.max_history_frames,
                    "--max-history-frames");
}

absl::Status Check(const FilterSwitch& filter_switch, OutputMode mode, const StreamLimits& limits) {
  RETURN_IF_ERROR(RequireFullOrCausal("a filter switch", mode));
  return CheckCount("fade_frame_count", filter_switch.fade_frame_count, limits.max_fade_frames,
                    "--max-fade-frames");
}

}  // namespace faltung::session
