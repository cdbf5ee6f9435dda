// The registered filters, and all that is computed from them once and then shared. Any thread may
// call it. Its tasks are for a pool: they may block on the store, and are suspended while another
// caller loads or computes what they need. Any may fail for want of memory, which it finds out
// before it allocates. For a payer with no patience they do none of that, and any thread may run
// them: they fail unless all is at hand.

#ifndef FALTUNG_SERVER_REGISTRY_REGISTRY_H_
#define FALTUNG_SERVER_REGISTRY_REGISTRY_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <future>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/base/waiting.h"
#include "server/dsp/partitioned/plan.h"
#include "server/dsp/partitioned/spectra.h"
#include "server/dsp/rates/branches.h"
#include "server/dsp/textbook/textbook.h"
#include "server/registry/cache.h"
#include "server/registry/filter.h"
#include "server/registry/filter_builder.h"
#include "server/registry/known_revisions.h"
#include "server/store/store.h"

namespace faltung::registry {

// A filter in memory. It stays valid when its name is given to another or deleted.
struct LoadedFilter {
  store::FilterInfo info;                 // As registered.
  std::shared_ptr<const dsp::Taps> taps;  // As in use.
  int64_t lead = 0;                       // The delay that resampling added.
  std::string key;                        // Names these taps in the cache.
  // These two hold for the taps, and for all that is made from them.
  Retention retention = Retention::kKeep;
  Payer payer;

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
  store::StoreLimits store_limits;
};

class Registry {
 public:
  explicit Registry(std::unique_ptr<store::Database> database, const RegistryOptions& options = {});

  const FilterLimits& limits() const { return limits_; }
  const store::StoreLimits& store_limits() const { return store_.limits(); }
  Budget& budget() { return budget_; }
  CacheCounts cache_counts() const { return cache_.counts(); }

  // Memory for the caller's own use, from the budget that the filters are on and from the tenant's.
  absl::StatusOr<Reservation> Reserve(const MemoryRequest& request);
  // As much of `bytes` as new work could get.
  Reservation ReserveUpTo(int64_t bytes);

  // Runs a task that fills or transforms much memory at low priority, where it delays no other.
  template <typename T>
  Task<T> RunInBackground(Task<T> task) {
    return RunOn(background_, std::move(task));
  }

  // For a filter that is to be registered, and for an inline one, which has no name.
  absl::StatusOr<FilterBuilder> StartFilter(const store::FilterInfo& fields, Payer payer = {});
  absl::StatusOr<FilterBuilder> StartInlineFilter(const store::FilterInfo& fields,
                                                  Payer payer = {});

  // Makes an inline filter ready for a stream. Nothing of it stays once the stream lets go of it.
  LoadedFilter Adopt(Filter filter) { return Share(std::move(filter), Retention::kWhileUsed); }

  // Computes the usual spectra of a filter from a FilterBuilder, and stores it.
  Task<store::FilterInfo> Register(Filter filter, store::IfTaken if_taken);
  Task<store::FilterInfo> Find(std::string name);
  Task<FilterPage> List(int64_t page_size, std::string page_token);
  Task<> Delete(std::string name);

  // Loads "name" or "name@revision". While the store is away, the latter is served from the cache.
  Task<LoadedFilter> Resolve(std::string reference, Payer payer = {});
  Task<LoadedFilter> Load(std::string name, Payer payer = {});

  // `filter` must come from Load, Resolve or Adopt, and state a rate.
  Task<LoadedFilter> Resample(const LoadedFilter& filter, double sample_rate_hz);

  // For a rate change: the filter as a phase matrix, and as branches.
  Task<LoadedFilter> SplitIntoPhases(const LoadedFilter& filter, dsp::RateChange rate);
  template <typename T>
  Task<std::shared_ptr<const dsp::Branches<T>>> BranchesOf(const LoadedFilter& filter,
                                                           const dsp::BranchCut& cut);

  template <typename T>
  Task<dsp::Spectra<T>> SpectraOf(const LoadedFilter& filter, const dsp::Plan& plan);

  template <typename T>
  Task<std::shared_ptr<const dsp::WholeSpectrum<T>>> WholeSpectrumOf(const LoadedFilter& filter,
                                                                     int64_t fft_size);

  // Asks the store on another thread. Callers share the question that is under way.
  std::shared_future<absl::StatusOr<store::StoreTotals>> ProbeStore();

 private:
  LoadedFilter Share(Filter filter, Retention retention);
  Task<LoadedFilter> LoadRevision(store::FilterInfo info, Payer payer);

  Task<> PrepareSpectra(const LoadedFilter& filter);
  // Branches, or the part of a dsp::Spectra, made from the taps and `cut`.
  template <typename Part, typename Cut>
  Task<std::shared_ptr<const Part>> PartOf(const LoadedFilter& filter, std::string key,
                                           const Cut& cut);

  // Cache::Get, for which the payer's tenant is charged too.
  template <typename V>
  Task<std::shared_ptr<const V>> Get(std::string key, MemoryRequest request, Task<V> make,
                                     Retention retention);

  store::Store store_;
  FilterLimits limits_;
  Budget budget_;
  Cache cache_;
  KnownRevisions known_;
  Semaphore fft_planner_{1};  // FFTW makes one plan at a time, and would block the others' threads.
  std::mutex probe_mutex_;
  std::shared_future<absl::StatusOr<store::StoreTotals>> probe_;
  WorkerPool background_;
};

}  // namespace faltung::registry

#endif  // FALTUNG_SERVER_REGISTRY_REGISTRY_H_
