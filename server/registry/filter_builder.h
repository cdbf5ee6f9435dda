// Checks a filter as it arrives, so that everything behind it may trust one. One thread at a time.

#ifndef FALTUNG_SERVER_REGISTRY_FILTER_BUILDER_H_
#define FALTUNG_SERVER_REGISTRY_FILTER_BUILDER_H_

#include <absl/status/statusor.h>

#include <span>

#include "server/registry/cache.h"
#include "server/registry/filter.h"

namespace faltung::registry {

class FilterBuilder {
 public:
  // Takes the fields of a RegisterFilterRequest: a channel_count of 0 means 1, and a tap_count of 0
  // is unstated. The name is the caller's to check, and the revision and the time are ignored.
  // The taps' memory is reserved through `cache`.
  static absl::StatusOr<FilterBuilder> Start(store::FilterInfo fields, const FilterLimits& limits,
                                             Cache& cache, Payer payer = {});

  // Adds interleaved values. They need not end with a whole tap.
  absl::Status Append(std::span<const double> values);

  // Whether the stated tap_count calls for more values.
  bool lacks_values() const { return std::ssize(filter_.taps.values) < filter_.info.value_count(); }

  absl::StatusOr<Filter> Finish() &&;

 private:
  FilterBuilder(store::FilterInfo fields, const FilterLimits& limits, Cache& cache, Payer payer);

  absl::Status CheckSize(int64_t tap_count) const;
  absl::Status MakeRoom(int64_t value_count);

  Filter filter_;
  FilterLimits limits_;
  Cache* cache_;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_FILTER_BUILDER_H_
