// The registered filters, and all that is computed from them once and then shared. Any thread may
// call it, but every call may block: on the store, or to transform a filter. Any may fail for
// want of memory, which it finds out before it allocates.

#ifndef FALTUNG_SERVER_REGISTRY_REGISTRY_H_
#define FALTUNG_SERVER_REGISTRY_REGISTRY_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "server/dsp/plan.h"
#include "server/dsp/spectra.h"
#include "server/dsp/textbook.h"
#include "server/registry/cache.h"
#include "server/registry/filter.h"
#include "server/registry/filter_builder.h"
#include "server/store/store.h"

namespace faltung::registry {

// A filter in memory. It stays valid when its name is given to another or deleted.
struct LoadedFilter {
  store::FilterInfo info;                  // As registered.
  std::shared_ptr<const dsp::Taps> taps;   // As in use.
  int64_t lead = 0;                        // The delay that resampling added.
  std::string key;                         // Names these taps in the cache.
  Retention retention = Retention::kKeep;  // Of the taps, and of all that is made from them.

  int64_t tap_count() const { return taps->tap_count(); }
};

struct FilterPage {
  std::vector<store::FilterInfo> filters;
  std::string next_page_token;
};

struct RegistryOptions {
  FilterLimits limits;
  int64_t cache_bytes = int64_t{1} << 30;
  int64_t max_memory_bytes = int64_t{4} << 30;
};

class Registry {
 public:
  explicit Registry(store::Store store, const RegistryOptions& options = {});

  const FilterLimits& limits() const { return limits_; }
  const Budget& budget() const { return budget_; }
  CacheCounts cache_counts() const { return cache_.counts(); }

  // Memory for the caller's own use, from the budget that the filters are on.
  absl::StatusOr<Reservation> Reserve(const MemoryRequest& request) {
    return cache_.Reserve(request);
  }

  // For a filter that is to be registered, and for an inline one, which has no name.
  absl::StatusOr<FilterBuilder> StartFilter(const store::FilterInfo& fields);
  absl::StatusOr<FilterBuilder> StartInlineFilter(const store::FilterInfo& fields);

  // Makes an inline filter ready for a stream. Nothing of it stays once the stream lets go of it.
  LoadedFilter Adopt(Filter filter) { return Share(std::move(filter), Retention::kWhileUsed); }

  // Computes the default spectra of a filter from a FilterBuilder, and stores it.
  absl::StatusOr<store::FilterInfo> Register(Filter filter, store::IfTaken if_taken);
  absl::StatusOr<store::FilterInfo> Find(const std::string& name);
  absl::StatusOr<FilterPage> List(int64_t page_size, const std::string& page_token);
  absl::Status Delete(const std::string& name);

  absl::StatusOr<LoadedFilter> Load(const std::string& name);

  // Loads "name" or "name@revision".
  absl::StatusOr<LoadedFilter> Resolve(const std::string& reference);

  // `filter` must come from Load, Resolve or Adopt, and state a rate.
  absl::StatusOr<LoadedFilter> Resample(const LoadedFilter& filter, double sample_rate_hz);

  template <typename T>
  Cache::Result<dsp::Spectra<T>> SpectraOf(const LoadedFilter& filter, const dsp::Plan& plan);

  template <typename T>
  Cache::Result<dsp::WholeSpectrum<T>> WholeSpectrumOf(const LoadedFilter& filter,
                                                       int64_t fft_size);

 private:
  LoadedFilter Share(Filter filter, Retention retention);

  store::Store store_;
  FilterLimits limits_;
  Budget budget_;
  Cache cache_;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_REGISTRY_H_
