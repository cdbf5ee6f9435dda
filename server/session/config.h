// What a stream is asked to do, and what it reports. The fields are those of the proto's messages
// of the same names, with the defaults filled in.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string>

#include "server/dsp/kernels/format_kernels.h"
#include "server/dsp/rates/rate_change.h"
#include "server/dsp/textbook/window.h"
#include "server/filter/info.h"
#include "server/filter/loaded_filter.h"

namespace faltung::session {

// The most channels that a stream can have, whatever the server's limit.
inline constexpr int kMaxChannels = 1024;
inline constexpr int kMaxRateFactor = 4096;

enum class OutputMode { kFull, kCausal, kSame, kValid };
enum class Alignment { kNone, kLead, kPeak, kOnset };

struct Framing {
  int64_t window_size = 0;
  int64_t hop_size = 0;
  dsp::WindowShape window = dsp::WindowShape::kRectangular;
  int64_t fft_size = 0;
};

struct StreamConfig {
  std::string filter;
  int channel_count = 1;
  double sample_rate_hz = 0;
  bool resample_filter = false;
  dsp::SampleFormat input_format = dsp::SampleFormat::kF32;
  dsp::SampleFormat output_format = dsp::SampleFormat::kF32;
  OutputMode mode = OutputMode::kFull;
  double wet_gain = 1;
  double dry_gain = 0;
  int64_t skip_frame_count = 0;
  int64_t history_frame_count = 0;
  int64_t chunk_frames_hint = 0;
  std::optional<Framing> framing;
  std::optional<filter::LoadedFilter> inline_filter;
  Alignment alignment = Alignment::kNone;
  std::optional<int64_t> delay_frame_count;
  int up_factor = 1;
  int down_factor = 1;
  bool reproducible = false;
  bool real_time = false;
  // Not in the proto. The tenant must outlive the stream's background work.
  Tenant* tenant = nullptr;

  // The phase is left at 0, because it depends on the filter; see Trim::rate.
  dsp::RateChange rate_change() const { return {up_factor, down_factor}; }
  bool changes_rate() const { return !rate_change().is_identity(); }

  int64_t input_frame_bytes() const { return channel_count * dsp::BytesPerSample(input_format); }
};

// Whether a stream or a scene is computed in double.
template <typename Config>
bool NeedsDouble(const Config& config) {
  return config.input_format == dsp::SampleFormat::kF64 ||
         config.output_format == dsp::SampleFormat::kF64;
}

struct FilterSwitch {
  std::string filter;
  int64_t fade_frame_count = 1024;
};

struct StreamTimeline {
  int64_t first_frame_index = 0;
  int64_t extra_frame_count = 0;
  int64_t history_frame_count = 0;
  int64_t resume_frame_count = 0;
};

struct StreamInfo {
  filter::FilterInfo filter;
  int output_channel_count = 0;
  int64_t tap_count = 0;
  int64_t lead_frame_count = 0;
  int64_t start_frame_index = 0;
  int64_t hop_size = 0;
  std::optional<int64_t> delay_frame_count;
  int up_factor = 0;  // These two are 0 without a rate change.
  int down_factor = 0;
  StreamTimeline timeline;
  bool real_time = false;
};

struct StreamSummary {
  int64_t input_frame_count = 0;
  int64_t output_frame_count = 0;
  int64_t clipped_sample_count = 0;
};

struct StreamLimits {
  int64_t max_fade_frames = int64_t{1} << 20;
  int64_t max_history_frames = int64_t{1} << 23;
  int64_t max_window_per_hop = 64;
  int64_t max_fft_per_hop = 16384;
  int64_t max_fft_size = int64_t{1} << 25;
};

// These check all that can be checked without the filter, except for the framing.
absl::Status Check(const StreamConfig& config, const StreamLimits& limits,
                   const filter::FilterLimits& filter_limits);
absl::Status Check(const FilterSwitch& filter_switch, const StreamConfig& config,
                   const StreamLimits& limits);

}  // namespace faltung::session
