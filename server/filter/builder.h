// Collects and checks a filter as its taps arrive, so that all later code can trust a LoadedFilter.
// One thread at a time.

#pragma once

#include <absl/status/statusor.h>

#include <span>

#include "server/filter/loaded_filter.h"

namespace faltung::filter {

class FilterBuilder {
 public:
  // Takes the fields of a RegisterFilterRequest: a channel_count of 0 means 1, and a tap_count of 0
  // is unstated. The name is the caller's to check, and the revision and the time are ignored.
  static absl::StatusOr<FilterBuilder> Start(FilterInfo fields, const FilterLimits& limits,
                                             Cache& cache, Payer payer = {});

  // For a bank, call this first, for each of its direction_count directions.
  absl::Status AddDirection(double azimuth_degrees, double elevation_degrees);

  // Adds interleaved values. They need not end with a whole tap.
  absl::Status Append(std::span<const double> values);

  int channel_count() const { return info_.channel_count; }
  std::span<const double> angles() const {
    return std::span(taps_.values).first(info_.angle_count());
  }

  // Whether the stated tap_count calls for more values.
  bool lacks_values() const { return std::ssize(taps_.values) < info_.value_count(); }

  // Puts the taps into the cache. An inline filter takes kWhileUsed, so that nothing of it stays.
  absl::StatusOr<LoadedFilter> Finish(Retention retention) &&;

 private:
  FilterBuilder(FilterInfo fields, const FilterLimits& limits, Cache& cache, Payer payer);

  absl::Status CheckSize(int64_t tap_count) const;
  // The error for `count` values, where tap_count calls for another number.
  absl::Status WrongCount(int64_t count, std::string_view suffix) const;
  absl::Status MakeRoom(int64_t value_count);

  FilterInfo info_;
  FilterLimits limits_;
  Cache* cache_;
  Payer payer_;
  Reservation charge_;  // In the tenant's budget.
  Reservation memory_;  // In the server's budget.
  dsp::Taps taps_;
};

}  // namespace faltung::filter
