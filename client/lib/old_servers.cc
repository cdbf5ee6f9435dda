#include "client/lib/old_servers.h"

#include <absl/strings/cord.h>

#include <algorithm>

#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {
namespace {

constexpr const char* kTooOldPayload = "faltung/server-too-old";

}  // namespace

absl::Status ServerTooOld(const std::string& purpose) {
  absl::Status status =
      absl::UnimplementedError("the server is too old " + purpose + "; upgrade it");
  status.SetPayload(kTooOldPayload, {});
  return status;
}

bool IsServerTooOld(const absl::Status& status) {
  return status.GetPayload(kTooOldPayload).has_value();
}

absl::Status CheckUnderstood(const v1::StreamConfig& config, const v1::StreamInfo& info) {
  if (std::max(config.up_factor(), config.down_factor()) > 1 && info.up_factor() == 0) {
    return ServerTooOld("to change the rate");
  }
  if (config.real_time() && !info.real_time()) return ServerTooOld("to reserve real time");
  if (config.alignment() == v1::ALIGNMENT_NONE || info.has_delay_frame_count()) {
    return absl::OkStatus();
  }
  const bool moves_dry = config.mode() == v1::OUTPUT_MODE_SAME && config.dry_gain() != 0;
  const bool moves_wet = config.alignment() != v1::ALIGNMENT_LEAD || info.lead_frame_count() > 0 ||
                         config.delay_frame_count() > 0;
  return moves_dry || moves_wet ? ServerTooOld("to align the output") : absl::OkStatus();
}

void AddTimeline(const v1::StreamConfig& config, int64_t first_tap_count, v1::StreamInfo& info) {
  if (info.has_timeline()) return;
  const int64_t taps = info.tap_count();
  const int64_t delay = info.delay_frame_count();
  const int64_t up = std::max(1, config.up_factor());
  v1::StreamTimeline& timeline = *info.mutable_timeline();
  timeline.set_first_frame_index(delay);
  if (config.mode() == v1::OUTPUT_MODE_SAME && !info.has_delay_frame_count()) {
    timeline.set_first_frame_index((taps - 1) / 2);
  } else if (config.mode() == v1::OUTPUT_MODE_VALID) {
    timeline.set_first_frame_index(std::max(delay, taps - delay - 1));
    timeline.set_extra_frame_count(delay - timeline.first_frame_index());
  } else if (config.mode() <= v1::OUTPUT_MODE_FULL) {
    timeline.set_extra_frame_count(std::max<int64_t>(1, taps - delay) - up);
  }
  const auto history = std::max<int64_t>({8192, first_tap_count, config.history_frame_count()});
  timeline.set_history_frame_count(history);
  timeline.set_resume_frame_count((std::max({taps, history, delay}) + up - 1) / up);
}

bool RefusesAllInlineFilters(const Connection& connection) {
  grpc::ClientContext context;
  if (!connection.Authorize(context).ok()) return false;
  v1::ConvolveRequest request;
  request.mutable_config()->mutable_inline_filter()->add_taps(1);
  const auto call = v1::ConvolutionService::Stub(connection.channel()).Convolve(&context);
  call->WriteLast(request, {});
  for (v1::ConvolveResponse response; call->Read(&response);) {
  }
  return call->Finish().error_code() == grpc::StatusCode::INVALID_ARGUMENT;
}

}  // namespace faltung
