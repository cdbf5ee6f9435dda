// A filter that has been fitted to one stream's channels and rate.

#ifndef FALTUNG_SERVER_SESSION_BOUND_FILTER_H_
#define FALTUNG_SERVER_SESSION_BOUND_FILTER_H_

#include <cstdint>
#include <string_view>

#include "server/dsp/signal/routing.h"
#include "server/registry/registry.h"
#include "server/session/config.h"

namespace faltung::session {

struct BoundFilter {
  registry::LoadedFilter loaded;
  dsp::Routing routing;

  int64_t tap_count() const { return loaded.tap_count(); }

  // For memory that a stream needs in order to run this filter.
  registry::MemoryRequest Request(int64_t bytes, std::string_view purpose) const {
    return {bytes, purpose, loaded.payer};
  }

  StreamInfo Describe(int64_t start_frame) const {
    return {loaded.info, routing.output_count, tap_count(), loaded.lead, start_frame};
  }
};

// Fits a filter to a stream with this config.
Task<BoundFilter> BindFilter(registry::LoadedFilter loaded, const StreamConfig& config,
                             registry::Registry& registry);

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_BOUND_FILTER_H_
