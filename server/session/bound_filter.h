// A filter that has been fitted to one stream's channels and rate.

#pragma once

#include <cstdint>
#include <string_view>

#include "server/dsp/signal/routing.h"
#include "server/filter/loaded_filter.h"
#include "server/session/config.h"

namespace faltung::session {

struct BoundFilter {
  filter::LoadedFilter loaded;
  dsp::Routing routing;

  int64_t tap_count() const { return loaded.tap_count(); }

  // For a buffer that is about to be replaced by one of `bytes`: enlarges `memory` if it is
  // smaller. Returns the old reservation, which the caller keeps for as long as both buffers exist.
  absl::StatusOr<Reservation> Grow(Reservation& memory, int64_t bytes,
                                   std::string_view purpose) const;

  StreamInfo Describe(int64_t start_frame) const {
    return {loaded.info, routing.output_count, tap_count(), loaded.lead, start_frame};
  }
};

// Fits a filter to a stream with this config.
Task<BoundFilter> BindFilter(filter::LoadedFilter loaded, const StreamConfig& config,
                             const filter::FilterLimits& limits);

}  // namespace faltung::session
