#include "server/session/config.h"

#include <cmath>
#include <functional>

#include "server/base/errors.h"

namespace faltung::session {
namespace {

absl::Status CheckGain(std::string_view field, double gain, const StreamConfig& config) {
  if (std::isfinite(NeedsDouble(config) ? gain : static_cast<float>(gain))) {
    return absl::OkStatus();
  }
  return Invalid("{} is {}; it must be finite as a {}", field, gain,
                 NeedsDouble(config) ? "double" : "float");
}

// For what cannot be combined with a mode that cuts the output by the filter's length.
absl::Status RequireFullOrCausal(std::string_view what, OutputMode mode) {
  if (mode == OutputMode::kFull || mode == OutputMode::kCausal) return absl::OkStatus();
  return Invalid(
      "{} cannot come in mode {}, which cuts the output by the filter's length; use "
      "OUTPUT_MODE_FULL or OUTPUT_MODE_CAUSAL",
      what, mode == OutputMode::kSame ? "OUTPUT_MODE_SAME" : "OUTPUT_MODE_VALID");
}

// The name of an alignment that searches the taps for its delay, and null for any other.
const char* SearchingAlignment(Alignment alignment) {
  if (alignment == Alignment::kPeak) return "ALIGNMENT_PEAK";
  return alignment == Alignment::kOnset ? "ALIGNMENT_ONSET" : nullptr;
}

absl::Status CheckAlignment(const StreamConfig& config, int64_t max_taps) {
  if (const char* name = SearchingAlignment(config.alignment))
    RETURN_IF_ERROR(RequireFullOrCausal(name, config.mode));
  if (!config.delay_frame_count) return absl::OkStatus();
  if (config.alignment == Alignment::kNone) {
    return Invalid("delay_frame_count is set, but alignment is not; set both or neither");
  }
  return CheckCount("delay_frame_count", *config.delay_frame_count, max_taps, "--max-taps");
}

absl::Status CheckFactor(std::string_view field, int factor) {
  if (factor >= 1 && factor <= kMaxRateFactor) return absl::OkStatus();
  return Invalid("{} is {}; it must be from 1 to {}, or 0 for 1", field, factor, kMaxRateFactor);
}

absl::Status RefuseWithRateChange(const StreamConfig& config, std::string_view what,
                                  std::string_view remedy) {
  return Invalid("{} cannot be combined with up_factor {} and down_factor {}; {}", what,
                 config.up_factor, config.down_factor, remedy);
}

absl::Status CheckRateChange(const StreamConfig& config) {
  RETURN_IF_ERROR(CheckFactor("up_factor", config.up_factor));
  RETURN_IF_ERROR(CheckFactor("down_factor", config.down_factor));
  if (!config.changes_rate()) return absl::OkStatus();
  const auto refuse = std::bind_front(RefuseWithRateChange, std::cref(config));
  if (config.mode == OutputMode::kValid) return refuse("OUTPUT_MODE_VALID", "use another mode");
  if (const char* name = SearchingAlignment(config.alignment))
    return refuse(name, "OUTPUT_MODE_SAME takes out the delay of a symmetric filter");
  if (config.dry_gain != 0) return refuse("dry_gain", "leave it out");
  if (config.framing) return refuse("framing", "leave it out");
  if (config.resample_filter) {
    return refuse("resample_filter", "use a filter for the stream's rate times up_factor");
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Check(const StreamConfig& config, const StreamLimits& limits,
                   const filter::FilterLimits& filter_limits) {
  RETURN_IF_ERROR(CheckCount("channel_count", config.channel_count, filter_limits.max_channels,
                             "--max-channels"));
  RETURN_IF_ERROR(CheckRateChange(config));
  RETURN_IF_ERROR(CheckAlignment(config, filter_limits.max_taps));
  RETURN_IF_ERROR(CheckSampleRate(config.sample_rate_hz));
  RETURN_IF_ERROR(CheckGain("wet_gain", config.wet_gain, config));
  RETURN_IF_ERROR(CheckGain("dry_gain", config.dry_gain, config));
  RETURN_IF_ERROR(CheckNotNegative("skip_frame_count", config.skip_frame_count));
  RETURN_IF_ERROR(CheckNotNegative("chunk_frames_hint", config.chunk_frames_hint));
  if (config.real_time && (config.sample_rate_hz == 0 || config.chunk_frames_hint == 0)) {
    return Invalid(
        "real_time is set, but {} is 0; the reservation needs both sample_rate_hz and "
        "chunk_frames_hint",
        config.sample_rate_hz == 0 ? "sample_rate_hz" : "chunk_frames_hint");
  }
  return CheckCount("history_frame_count", config.history_frame_count, limits.max_history_frames,
                    "--max-history-frames");
}

absl::Status Check(const FilterSwitch& filter_switch, const StreamConfig& config,
                   const StreamLimits& limits) {
  if (config.changes_rate()) {
    return RefuseWithRateChange(config, "a filter switch", "open a new stream for the new filter");
  }
  RETURN_IF_ERROR(RequireFullOrCausal("a filter switch", config.mode));
  return CheckCount("fade_frame_count", filter_switch.fade_frame_count, limits.max_fade_frames,
                    "--max-fade-frames");
}

}  // namespace faltung::session
