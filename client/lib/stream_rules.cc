#include "client/lib/stream_rules.h"

#include <algorithm>
#include <utility>

#include "client/lib/connection.h"

namespace faltung {
namespace {

absl::Status Explain(const absl::Status& status, const std::string& context) {
  return {status.code(), absl::StrCat(context, status.message())};
}

}  // namespace

absl::Status OutOfOrder() {
  return absl::InternalError("the server's responses are not info, samples and summary in order");
}

absl::Status Cancelled() { return absl::CancelledError("the stream was cancelled"); }

absl::Status CheckCounts(const v1::InlineFilter& filter) {
  const int channels = std::max(1, filter.channel_count());
  if (filter.taps_size() % channels == 0 &&
      (filter.tap_count() == 0 || filter.tap_count() == filter.taps_size() / channels)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat("inline_filter has ", filter.taps_size(),
                                                 " values, which does not fit channel_count ",
                                                 channels, " and tap_count ", filter.tap_count()));
}

absl::Status CheckFormat(v1::SampleFormat format, v1::SampleFormat input_format) {
  if (input_format == v1::SAMPLE_FORMAT_UNSPECIFIED) input_format = v1::SAMPLE_FORMAT_F32;
  if (format == input_format) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("these samples are ", v1::SampleFormat_Name(format),
                   ", but the stream's input_format is ", v1::SampleFormat_Name(input_format)));
}

std::vector<v1::ConvolveRequest> OpeningRequests(v1::StreamConfig config) {
  google::protobuf::RepeatedField<double> taps;
  if (config.inline_filter().taps_size() > kValuesPerMessage) {
    v1::InlineFilter& filter = *config.mutable_inline_filter();
    filter.set_tap_count(filter.taps_size() / std::max(1, filter.channel_count()));
    taps.Swap(filter.mutable_taps());
  }
  config.set_keep_open(true);
  std::vector<v1::ConvolveRequest> requests(1);
  *requests.front().mutable_config() = std::move(config);
  for (int first = 0; first < taps.size(); first += kValuesPerMessage) {
    requests.emplace_back().mutable_inline_taps()->mutable_taps()->Add(
        taps.begin() + first, taps.begin() + std::min(taps.size(), first + kValuesPerMessage));
  }
  return requests;
}

v1::FilterSwitch MakeSwitch(const std::string& filter, std::optional<int64_t> fade_frames) {
  v1::FilterSwitch filter_switch;
  filter_switch.set_filter(filter);
  if (fade_frames) filter_switch.set_fade_frame_count(*fade_frames);
  return filter_switch;
}

absl::Status ExplainEnd(const absl::Status& status, int64_t call_start) {
  if (call_start == 0 || !absl::IsInvalidArgument(status)) return status;
  return Explain(status,
                 absl::StrCat("counting from frame ", call_start, ", where the stream resumed: "));
}

absl::Status ExplainLoss(const absl::Status& status, double resume_seconds) {
  return Explain(status, absl::StrCat("the stream was lost, and no server took it over within ",
                                      resume_seconds, " seconds: "));
}

absl::Status ExplainRefusal(const absl::Status& status) {
  if (!absl::IsNotFound(status) && !absl::IsFailedPrecondition(status)) return status;
  return Explain(status,
                 "the stream was lost, and cannot resume because its filter's revision is gone: ");
}

}  // namespace faltung
