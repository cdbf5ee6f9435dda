#include "server/wire/proto_conversion.h"

#include <absl/strings/str_join.h>
#include <google/protobuf/util/time_util.h>

#include <initializer_list>
#include <utility>
#include <vector>

#include "server/base/errors.h"

namespace faltung::wire {
namespace {

// Gives `unspecified` for 0.
template <typename Ours, typename Theirs>
absl::StatusOr<Ours> FromEnum(std::string_view field, Theirs value, Ours unspecified,
                              std::initializer_list<std::pair<Theirs, Ours>> table) {
  if (value == 0) return unspecified;
  std::vector<std::string> names;
  for (const auto& [theirs, ours] : table) {
    if (theirs == value) return ours;
    names.emplace_back(
        google::protobuf::GetEnumDescriptor<Theirs>()->FindValueByNumber(theirs)->name());
  }
  return Invalid("{} has the unknown value {}; use one of {}", field, static_cast<int>(value),
                 absl::StrJoin(names, ", "));
}

absl::StatusOr<dsp::SampleFormat> FromFormat(std::string_view field, v1::SampleFormat format,
                                             dsp::SampleFormat unspecified) {
  using enum dsp::SampleFormat;
  return FromEnum(field, format, unspecified,
                  {{v1::SAMPLE_FORMAT_F32, kF32},
                   {v1::SAMPLE_FORMAT_F64, kF64},
                   {v1::SAMPLE_FORMAT_S16, kS16},
                   {v1::SAMPLE_FORMAT_S24, kS24},
                   {v1::SAMPLE_FORMAT_S32, kS32}});
}

template <typename Theirs, typename Ours>
absl::Status CopyFormats(const Theirs& config, Ours& result) {
  ASSIGN_OR_RETURN(result.input_format,
                   FromFormat("input_format", config.input_format(), result.input_format));
  ASSIGN_OR_RETURN(result.output_format,
                   FromFormat("output_format", config.output_format(), result.input_format));
  return absl::OkStatus();
}

absl::StatusOr<session::OutputMode> FromMode(v1::OutputMode mode) {
  using enum session::OutputMode;
  return FromEnum("mode", mode, kFull,
                  {{v1::OUTPUT_MODE_FULL, kFull},
                   {v1::OUTPUT_MODE_CAUSAL, kCausal},
                   {v1::OUTPUT_MODE_SAME, kSame},
                   {v1::OUTPUT_MODE_VALID, kValid}});
}

absl::StatusOr<session::Alignment> FromAlignment(v1::Alignment alignment) {
  using enum session::Alignment;
  return FromEnum("alignment", alignment, kNone,
                  {{v1::ALIGNMENT_NONE, kNone},
                   {v1::ALIGNMENT_LEAD, kLead},
                   {v1::ALIGNMENT_PEAK, kPeak},
                   {v1::ALIGNMENT_ONSET, kOnset}});
}

absl::StatusOr<session::Framing> FromFraming(const v1::Framing& framing) {
  using enum dsp::WindowShape;
  ASSIGN_OR_RETURN(const dsp::WindowShape window,
                   FromEnum("framing.window", framing.window(), kRectangular,
                            {{v1::WINDOW_RECTANGULAR, kRectangular},
                             {v1::WINDOW_HANN, kHann},
                             {v1::WINDOW_HAMMING, kHamming},
                             {v1::WINDOW_BLACKMAN, kBlackman},
                             {v1::WINDOW_BARTLETT, kBartlett}}));
  return session::Framing{framing.window_size(), framing.hop_size(), window, framing.fft_size()};
}

}  // namespace

filter::FilterInfo FromProto(const v1::RegisterFilterRequest& request) {
  return {.name = request.name(),
          .tap_count = request.tap_count(),
          .channel_count = request.channel_count(),
          .input_count = request.input_count(),
          .sample_rate_hz = request.sample_rate_hz(),
          .description = request.description(),
          .direction_count = request.directions_size()};
}

filter::FilterInfo FromProto(const v1::InlineFilter& filter) {
  return {.tap_count = filter.tap_count(),
          .channel_count = filter.channel_count(),
          .input_count = filter.input_count(),
          .sample_rate_hz = filter.sample_rate_hz()};
}

absl::StatusOr<session::StreamConfig> FromProto(const v1::StreamConfig& config) {
  session::StreamConfig result = {.filter = config.filter(),
                                  .sample_rate_hz = config.sample_rate_hz(),
                                  .resample_filter = config.resample_filter(),
                                  .skip_frame_count = config.skip_frame_count(),
                                  .history_frame_count = config.history_frame_count(),
                                  .chunk_frames_hint = config.chunk_frames_hint(),
                                  .reproducible = config.reproducible(),
                                  .real_time = config.real_time()};
  if (config.channel_count() != 0) result.channel_count = config.channel_count();
  if (config.up_factor() != 0) result.up_factor = config.up_factor();
  if (config.down_factor() != 0) result.down_factor = config.down_factor();
  if (config.has_wet_gain()) result.wet_gain = config.wet_gain();
  if (config.has_dry_gain()) result.dry_gain = config.dry_gain();
  RETURN_IF_ERROR(CopyFormats(config, result));
  ASSIGN_OR_RETURN(result.mode, FromMode(config.mode()));
  ASSIGN_OR_RETURN(result.alignment, FromAlignment(config.alignment()));
  if (config.has_delay_frame_count()) result.delay_frame_count = config.delay_frame_count();
  if (config.has_framing()) {
    ASSIGN_OR_RETURN(result.framing, FromFraming(config.framing()));
  }
  return result;
}

session::FilterSwitch FromProto(const v1::FilterSwitch& filter_switch) {
  session::FilterSwitch result = {.filter = filter_switch.filter()};
  if (filter_switch.has_fade_frame_count()) {
    result.fade_frame_count = filter_switch.fade_frame_count();
  }
  return result;
}

absl::StatusOr<session::SceneConfig> FromProto(const v1::SceneConfig& config) {
  session::SceneConfig result = {.bank = config.bank(),
                                 .sample_rate_hz = config.sample_rate_hz(),
                                 .tap_count = config.tap_count(),
                                 .room = config.room(),
                                 .chunk_frames_hint = config.chunk_frames_hint(),
                                 .real_time = config.real_time(),
                                 .max_pair_count = config.max_pair_count()};
  if (config.reference_distance_m() != 0)
    result.reference_distance_m = config.reference_distance_m();
  if (config.has_room_gain()) result.room_gain = config.room_gain();
  RETURN_IF_ERROR(CopyFormats(config, result));
  return result;
}

v1::Filter ToProto(const filter::FilterInfo& info) {
  v1::Filter filter;
  filter.set_name(info.name);
  filter.set_revision(info.revision);
  filter.set_tap_count(info.tap_count);
  filter.set_channel_count(info.channel_count);
  filter.set_input_count(info.input_count);
  filter.set_sample_rate_hz(info.sample_rate_hz);
  filter.set_description(info.description);
  filter.set_direction_count(static_cast<int32_t>(info.direction_count));
  *filter.mutable_create_time() = google::protobuf::util::TimeUtil::MicrosecondsToTimestamp(
      info.create_time.time_since_epoch().count());
  return filter;
}

v1::ConvolveResponse ToProto(const session::StreamInfo& info) {
  v1::ConvolveResponse response;
  v1::StreamInfo& out = *response.mutable_info();
  *out.mutable_filter() = ToProto(info.filter);
  if (info.filter.name.empty()) out.mutable_filter()->clear_create_time();
  out.set_output_channel_count(info.output_channel_count);
  out.set_tap_count(info.tap_count);
  out.set_lead_frame_count(info.lead_frame_count);
  out.set_start_frame_index(info.start_frame_index);
  out.set_hop_size(info.hop_size);
  out.set_up_factor(info.up_factor);
  out.set_down_factor(info.down_factor);
  out.set_real_time(info.real_time);
  if (info.delay_frame_count) out.set_delay_frame_count(*info.delay_frame_count);
  v1::StreamTimeline& timeline = *out.mutable_timeline();
  timeline.set_first_frame_index(info.timeline.first_frame_index);
  timeline.set_extra_frame_count(info.timeline.extra_frame_count);
  timeline.set_history_frame_count(info.timeline.history_frame_count);
  timeline.set_resume_frame_count(info.timeline.resume_frame_count);
  return response;
}

v1::MixResponse ToProto(const session::SceneInfo& info) {
  v1::MixResponse response;
  v1::SceneInfo& out = *response.mutable_info();
  *out.mutable_bank() = ToProto(info.bank);
  if (info.room) *out.mutable_room() = ToProto(*info.room);
  out.set_sample_rate_hz(info.sample_rate_hz);
  out.set_tap_count(info.tap_count);
  out.set_tail_frame_count(info.tail_frame_count);
  out.set_real_time(info.real_time);
  return response;
}

template <typename Response>
Response ToProto(const session::StreamSummary& summary) {
  Response response;
  v1::StreamSummary& out = *response.mutable_summary();
  out.set_input_frame_count(summary.input_frame_count);
  out.set_output_frame_count(summary.output_frame_count);
  out.set_clipped_sample_count(summary.clipped_sample_count);
  return response;
}

template v1::ConvolveResponse ToProto(const session::StreamSummary&);
template v1::MixResponse ToProto(const session::StreamSummary&);

}  // namespace faltung::wire
