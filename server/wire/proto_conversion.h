// Between the proto's messages and the server's own types.

#pragma once

#include <absl/status/statusor.h>

#include "faltung/v1/faltung.pb.h"
#include "server/filter/info.h"
#include "server/session/config.h"
#include "server/session/scene_config.h"

namespace faltung::wire {

// All but the taps, the directions themselves and `replace`.
filter::FilterInfo FromProto(const v1::RegisterFilterRequest& request);

// All but the taps.
filter::FilterInfo FromProto(const v1::InlineFilter& filter);

// All but the inline filter. Fails on an unknown enum value.
absl::StatusOr<session::StreamConfig> FromProto(const v1::StreamConfig& config);

session::FilterSwitch FromProto(const v1::FilterSwitch& filter_switch);
absl::StatusOr<session::SceneConfig> FromProto(const v1::SceneConfig& config);

v1::Filter ToProto(const filter::FilterInfo& info);
v1::ConvolveResponse ToProto(const session::StreamInfo& info);
v1::MixResponse ToProto(const session::SceneInfo& info);
template <typename Response = v1::ConvolveResponse>
Response ToProto(const session::StreamSummary& summary);

}  // namespace faltung::wire
