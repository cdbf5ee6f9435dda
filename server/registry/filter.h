// A filter that has just arrived, and the rules for its size and its name.

#ifndef FALTUNG_SERVER_REGISTRY_FILTER_H_
#define FALTUNG_SERVER_REGISTRY_FILTER_H_

#include <absl/status/status.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "server/base/budget.h"
#include "server/base/tenant.h"
#include "server/dsp/signal/taps.h"
#include "server/store/filter_record.h"

namespace faltung::registry {

struct Filter {
  store::FilterInfo info;
  Payer payer;
  Reservation charge;  // To the payer's tenant.
  Reservation memory;
  dsp::Taps taps;
};

struct FilterLimits {
  int64_t max_taps = int64_t{1} << 23;
  int64_t max_values = int64_t{1} << 25;
  int max_channels = 64;
};

absl::Status CheckName(std::string_view name);

// For messages: the filter "hall", or the inline filter.
std::string Mention(const store::FilterInfo& filter);

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_FILTER_H_
