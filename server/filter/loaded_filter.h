// A filter's taps in memory, and the way to compute shared values from them. Copies are cheap, and
// stay valid when the filter is replaced or deleted in the store. The cache must outlive them.

#pragma once

#include <fmt/format.h>

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "server/base/memory_budget.h"
#include "server/base/task.h"
#include "server/dsp/signal/taps.h"
#include "server/dsp/spatial/bank.h"
#include "server/filter/cache.h"
#include "server/filter/info.h"

namespace faltung::filter {

struct FilterLimits {
  int64_t max_taps = int64_t{1} << 23;
  int64_t max_values = int64_t{1} << 25;
  int max_channels = 64;
};

struct LoadedFilter {
  int64_t tap_count() const { return taps->tap_count(); }

  // The two parts of the values. Any filter but a bank has no angles.
  dsp::Bank AsBank() const {
    const std::span<const double> values = taps->values;
    return {values.first(info.angle_count()), values.subspan(info.angle_count()),
            info.sample_rate_hz};
  }

  // Gives the cached value called `name` for these taps, and calls `make` if there is none. `bytes`
  // is the most that `make` allocates. The name must tell apart all that the value depends on
  // beside the taps, including its type. See derived.h for examples.
  template <typename V, typename Make>
  Task<std::shared_ptr<const V>> Derive(std::string_view name, int64_t bytes,
                                        std::string_view purpose, Make make) const {
    return cache->Get(KeyOf(name), {bytes, purpose, payer}, Defer<V>(std::move(make)), retention);
  }
  std::string KeyOf(std::string_view name) const { return fmt::format("{} {}", key, name); }

  // Reserves memory that one stream needs in order to run this filter.
  absl::StatusOr<Reservation> Reserve(int64_t bytes, std::string_view purpose) const {
    return cache->memory().ReserveOwn({bytes, purpose, payer});
  }

  FilterInfo info;                        // As registered.
  std::shared_ptr<const dsp::Taps> taps;  // As in use, which may be resampled.
  int64_t lead = 0;                       // The delay that resampling added.
  Cache* cache = nullptr;
  std::string key;  // The name of these taps in the cache.
  // These two apply to the taps and to every value that is derived from them.
  Retention retention = Retention::kKeep;
  Payer payer;
};

}  // namespace faltung::filter
