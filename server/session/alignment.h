// How much delay a stream's `alignment` takes out of its output.

#pragma once

#include <cstdint>
#include <optional>

#include "server/filter/loaded_filter.h"
#include "server/session/config.h"

namespace faltung::session {

// The delay for a stream that starts with this filter, or nothing if the stream has no alignment.
std::optional<int64_t> FindDelay(const StreamConfig& config, const filter::LoadedFilter& filter);

}  // namespace faltung::session
