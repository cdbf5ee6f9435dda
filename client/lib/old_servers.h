// All that the library does for servers that are older than it. Such a server ignores the fields of
// a config that it does not know, and leaves those of an info unset. Not installed.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <string>

#include "client/lib/connection.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung {

// An error for which IsServerTooOld holds. `purpose` follows "the server is too old".
absl::Status ServerTooOld(const std::string& purpose);

// Fails if the info shows that the server has ignored real_time, or an option that would change the
// output.
absl::Status CheckUnderstood(const v1::StreamConfig& config, const v1::StreamInfo& info);

// Fills in the info's timeline, unless the server has. `first_tap_count` is that of the stream's
// first info.
void AddTimeline(const v1::StreamConfig& config, int64_t first_tap_count, v1::StreamInfo& info);

// A server that does not know inline filters refuses one as INVALID_ARGUMENT, as any server refuses
// bad taps. To tell the two apart, this opens a stream with the single tap 1.
bool RefusesAllInlineFilters(const Connection& connection);

}  // namespace faltung
