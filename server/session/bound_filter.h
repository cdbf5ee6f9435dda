// A filter that has been fitted to one stream's channels and rate.

#ifndef FALTUNG_SERVER_SESSION_BOUND_FILTER_H_
#define FALTUNG_SERVER_SESSION_BOUND_FILTER_H_

#include <absl/status/statusor.h>

#include <cstdint>

#include "server/dsp/routing.h"
#include "server/registry/registry.h"
#include "server/session/config.h"

namespace faltung::session {

struct BoundFilter {
  registry::LoadedFilter loaded;
  dsp::Routing routing;

  int64_t tap_count() const { return loaded.tap_count(); }

  StreamInfo Describe(int64_t start_frame) const {
    return {loaded.info, routing.output_count, tap_count(), loaded.lead, start_frame};
  }
};

// Fits a filter to a stream with this config. May block.
absl::StatusOr<BoundFilter> BindFilter(registry::LoadedFilter loaded, const StreamConfig& config,
                                       registry::Registry& registry);

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_BOUND_FILTER_H_
