#include "server/registry/registry.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <string_view>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/rates/phase_matrix.h"
#include "server/dsp/rates/resample.h"

namespace faltung::registry {
namespace {

constexpr int64_t kMaxPageSize = 1000;

// Making this much takes about a millisecond.
constexpr int64_t kLargeBytes = int64_t{1} << 20;
// More than there are cores, so that a short job shares them with long ones rather than waiting.
constexpr int kMaxBackgroundThreads = 64;

// A registration makes the spectra for these chunks too. The last stands for whole files. It does
// not for a short filter, where each would be another copy but is quick to make, nor for a filter
// so large that they would push many others out of the cache.
constexpr std::array kCommonChunkFrames = {128, 256, 441, 480, 512, 65536};
constexpr int64_t kMinPreparedTaps = 32768;
constexpr int64_t kMaxPreparedValues = int64_t{1} << 22;

// A page token names the last filter before the page, so changes elsewhere cannot shift it.
constexpr std::string_view kTokenPrefix = "after:";

std::string MakePageToken(const std::string& last_name) {
  return absl::WebSafeBase64Escape(fmt::format("{}{}", kTokenPrefix, last_name));
}

absl::StatusOr<std::string> ReadPageToken(const std::string& token) {
  std::string text;
  if (token.empty()) return text;
  if (absl::WebSafeBase64Unescape(token, &text) && text.starts_with(kTokenPrefix) &&
      std::all_of(text.begin(), text.end(), absl::ascii_isprint)) {
    return text.substr(kTokenPrefix.size());
  }
  return Invalid("page_token is {}; give the next_page_token of an earlier page, or none",
                 Quote(token));
}

std::string KeyOf(const dsp::RateChange& rate) {
  return fmt::format("{}/{} from {}", rate.up, rate.down, rate.phase);
}

// Gives a pointer to `value` that keeps `charge` for as long as any copy of it lives.
template <typename V, typename Charge>
std::shared_ptr<const V> WithCharge(std::shared_ptr<const V> value, Charge charge) {
  const auto both =
      std::make_shared<std::pair<Charge, std::shared_ptr<const V>>>(std::move(charge), value);
  return {both, value.get()};
}

}  // namespace

Registry::Registry(std::unique_ptr<store::Database> database, const RegistryOptions& options)
    : store_(std::move(database), options.store_limits),
      limits_(options.limits),
      budget_("this server", options.max_memory_bytes,
              "for streams and filters (--max-memory-bytes)"),
      cache_(options.cache_bytes, budget_),
      known_(cache_),
      background_("faltung-large", kMaxBackgroundThreads, Priority::kLow) {}

absl::StatusOr<Reservation> Registry::Reserve(const MemoryRequest& request) {
  ASSIGN_OR_RETURN(Reservation charge, request.payer.Reserve(request.bytes, request.purpose));
  ASSIGN_OR_RETURN(Reservation memory, cache_.Reserve(request));
  memory.Join(std::move(charge));
  return memory;
}

Reservation Registry::ReserveUpTo(int64_t bytes) {
  cache_.MakeRoomForUpTo(bytes);
  return budget_.Charge(std::clamp<int64_t>(budget_.available(Need::kNewWork), 0, bytes));
}

template <typename V>
Task<std::shared_ptr<const V>> Registry::Get(std::string key, MemoryRequest request, Task<V> make,
                                             Retention retention) {
  std::shared_ptr<const Reservation> charge;
  if (Tenant* const tenant = request.payer.tenant) {
    CO_ASSIGN_OR_RETURN(
        charge, tenant->ReserveShared(key, request.bytes, request.purpose, request.payer.need));
  }
  if (request.payer.patience == Patience::kNone) {
    std::shared_ptr<const V> value = cache_.Use<V>(key);
    if (value == nullptr) co_return NotAtHand();
    co_return WithCharge(std::move(value), std::move(charge));
  }
  Task<V> placed = request.bytes < kLargeBytes ? std::move(make) : RunInBackground(std::move(make));
  CO_ASSIGN_OR_RETURN(auto value, co_await cache_.Get(key, request, std::move(placed), retention));
  co_return WithCharge(std::move(value), std::move(charge));
}

absl::StatusOr<FilterBuilder> Registry::StartFilter(const store::FilterInfo& fields, Payer payer) {
  RETURN_IF_ERROR(CheckName(fields.name));
  return FilterBuilder::Start(fields, limits_, cache_, payer);
}

absl::StatusOr<FilterBuilder> Registry::StartInlineFilter(const store::FilterInfo& fields,
                                                          Payer payer) {
  return FilterBuilder::Start(fields, limits_, cache_, payer);
}

LoadedFilter Registry::Share(Filter filter, Retention retention) {
  const std::string& key = filter.info.revision;
  auto taps = cache_.Share(key, std::move(filter.taps), std::move(filter.memory), retention);
  return {.info = filter.info,
          .taps = WithCharge(std::move(taps), std::move(filter.charge)),
          .key = key,
          .retention = retention,
          .payer = filter.payer};
}

Task<> Registry::PrepareSpectra(const LoadedFilter& filter) {
  const dsp::Plan default_plan = dsp::ChoosePlan(filter.tap_count(), {});
  CO_ASSIGN_OR_RETURN(const auto spectra, co_await SpectraOf<float>(filter, default_plan));
  if (filter.tap_count() < kMinPreparedTaps || filter.info.value_count() > kMaxPreparedValues) {
    co_return absl::OkStatus();
  }
  for (const int64_t frames : kCommonChunkFrames) {
    const dsp::Plan plan = dsp::ChoosePlan(filter.tap_count(), {frames, true});
    // If there is no memory for them now, the first stream makes them.
    (co_await SpectraOf<float>(filter, plan)).IgnoreError();
  }
  co_return absl::OkStatus();
}

Task<store::FilterInfo> Registry::Register(Filter filter, store::IfTaken if_taken) {
  const LoadedFilter loaded = Share(std::move(filter), Retention::kKeep);
  // The store comes last, so that a failure leaves it as it was.
  CO_RETURN_IF_ERROR(co_await PrepareSpectra(loaded));
  CO_ASSIGN_OR_RETURN(store::FilterInfo info,
                      co_await store_.Put(loaded.info, *loaded.taps, if_taken));
  known_.Remember(info, std::nullopt);
  co_return info;
}

Task<store::FilterInfo> Registry::Find(std::string name) {
  CO_RETURN_IF_ERROR(CheckName(name));
  absl::StatusOr<store::FilterInfo> info = co_await store_.Find(name);
  if (info.ok()) known_.Remember(*info, std::nullopt);
  if (absl::IsNotFound(info.status())) known_.Forget(name);
  co_return info;
}

Task<FilterPage> Registry::List(int64_t page_size, std::string page_token) {
  CO_RETURN_IF_ERROR(CheckNotNegative("page_size", page_size));
  if (page_size == 0 || page_size > kMaxPageSize) page_size = kMaxPageSize;
  CO_ASSIGN_OR_RETURN(const std::string after, ReadPageToken(page_token));
  FilterPage page;
  CO_ASSIGN_OR_RETURN(page.filters, co_await store_.List(after, page_size + 1));
  if (std::ssize(page.filters) > page_size) {
    page.filters.pop_back();
    page.next_page_token = MakePageToken(page.filters.back().name);
  }
  co_return std::move(page);
}

Task<> Registry::Delete(std::string name) {
  CO_RETURN_IF_ERROR(CheckName(name));
  CO_RETURN_IF_ERROR(co_await store_.Delete(name));
  known_.Forget(name);
  co_return absl::OkStatus();
}

Task<LoadedFilter> Registry::LoadRevision(store::FilterInfo info, Payer payer) {
  const MemoryRequest request = {info.value_count() * int64_t{sizeof(double)}, "the filter's taps",
                                 payer};
  LoadedFilter filter = {.info = info, .key = info.revision, .payer = payer};
  CO_ASSIGN_OR_RETURN(filter.taps,
                      co_await Get(filter.key, request, store_.LoadTaps(info), filter.retention));
  co_return std::move(filter);
}

Task<LoadedFilter> Registry::Load(std::string name, Payer payer) {
  constexpr int kMaxAttempts = 100;
  for (int attempt = 1;; ++attempt) {
    // The store always says what a name stands for. Only the content of a revision is cached.
    const std::optional<int64_t> generation = store_.Generation();
    CO_ASSIGN_OR_RETURN(const store::FilterInfo info, co_await Find(name));
    absl::StatusOr<LoadedFilter> filter = co_await LoadRevision(info, payer);
    if (filter.ok()) known_.Remember(info, generation);
    if (!absl::IsAborted(filter.status()) || attempt == kMaxAttempts) co_return filter;
  }
}

Task<LoadedFilter> Registry::Resolve(std::string reference, Payer payer) {
  const size_t at = reference.find('@');
  if (payer.patience == Patience::kNone) {
    const std::optional<int64_t> generation = store_.Generation();
    const auto current =
        generation ? known_.FindCurrent(reference.substr(0, at), *generation) : std::nullopt;
    if (!current || (at != std::string::npos && reference.substr(at + 1) != current->revision)) {
      co_return NotAtHand();
    }
    co_return co_await LoadRevision(*current, payer);
  }
  if (at == std::string::npos) co_return co_await Load(reference, payer);
  const std::string name = reference.substr(0, at);
  const std::string revision = reference.substr(at + 1);
  if (revision.empty()) {
    co_return Invalid("filter is {}; give a revision after the '@', or the name alone",
                      Quote(reference));
  }
  const std::optional<store::FilterInfo> known = known_.Find(name, revision);
  if (known && store_.is_hanging()) {
    ProbeStore();  // It finds out when the store is back, and nobody waits for that.
    co_return co_await LoadRevision(*known, payer);
  }
  absl::StatusOr<LoadedFilter> filter = co_await Load(name, payer);
  if (known && absl::IsUnavailable(filter.status())) co_return co_await LoadRevision(*known, payer);
  if (!filter.ok() || revision == filter->info.revision) co_return filter;
  co_return Error(absl::StatusCode::kFailedPrecondition, "the filter {} is at revision {}, not {}",
                  Quote(name), filter->info.revision, Quote(revision));
}

std::shared_future<absl::StatusOr<store::StoreTotals>> Registry::ProbeStore() {
  const std::lock_guard lock(probe_mutex_);
  if (!probe_.valid() || probe_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
    using Probe = std::packaged_task<absl::StatusOr<store::StoreTotals>()>;
    const auto probe = std::make_shared<Probe>([this] { return RunBlocking(store_.Totals()); });
    probe_ = probe->get_future();
    background_.Post([probe] { (*probe)(); });
  }
  return probe_;
}

Task<LoadedFilter> Registry::Resample(const LoadedFilter& filter, double sample_rate_hz) {
  const store::FilterInfo& info = filter.info;
  const int64_t max_taps = std::min(limits_.max_taps, limits_.max_values / info.channel_count);
  const std::optional<dsp::Resampling> resampling =
      dsp::PlanResampling(info.tap_count, info.sample_rate_hz, sample_rate_hz, max_taps);
  if (!resampling) {
    co_return Invalid(
        "resampling the {} taps of {} from {} Hz to {} Hz would take more than the {} taps per "
        "channel that this server allows ({}); register a filter at the stream's rate",
        info.tap_count, Mention(info), info.sample_rate_hz, sample_rate_hz, max_taps,
        max_taps == limits_.max_taps ? "--max-taps" : "--max-filter-values");
  }
  LoadedFilter resampled = filter;
  resampled.lead = resampling->lead;
  resampled.key = fmt::format("{} at {} Hz", filter.key, sample_rate_hz);
  const MemoryRequest request = {dsp::BytesToResample(*filter.taps, *resampling),
                                 "resampling the filter", filter.payer};
  auto make = Defer<dsp::Taps>([&] { return dsp::Resample(*filter.taps, *resampling); });
  CO_ASSIGN_OR_RETURN(resampled.taps,
                      co_await Get(resampled.key, request, std::move(make), filter.retention));
  co_return std::move(resampled);
}

Task<LoadedFilter> Registry::SplitIntoPhases(const LoadedFilter& filter, dsp::RateChange rate) {
  LoadedFilter phases = filter;
  phases.key = fmt::format("{} phases {}", filter.key, KeyOf(rate));
  const MemoryRequest request = {dsp::BytesOfPhases(*filter.taps, rate), "the filter's phases",
                                 filter.payer};
  auto make = Defer<dsp::Taps>([&] { return dsp::SplitIntoPhases(*filter.taps, rate); });
  CO_ASSIGN_OR_RETURN(phases.taps,
                      co_await Get(phases.key, request, std::move(make), filter.retention));
  co_return std::move(phases);
}

template <typename Part, typename Cut>
Task<std::shared_ptr<const Part>> Registry::PartOf(const LoadedFilter& filter, std::string key,
                                                   const Cut& cut) {
  return Get(std::move(key),
             {Part::BytesFor(*filter.taps, cut), "the filter's spectra", filter.payer},
             Defer<Part>([&] { return Part(*filter.taps, cut); }), filter.retention);
}

template <typename T>
Task<std::shared_ptr<const dsp::Branches<T>>> Registry::BranchesOf(const LoadedFilter& filter,
                                                                   const dsp::BranchCut& cut) {
  return PartOf<dsp::Branches<T>>(filter,
                                  fmt::format("{} f{} {} {}", filter.key, 8 * sizeof(T),
                                              cut.is_head ? "head" : "branches", KeyOf(cut.rate)),
                                  cut);
}

template <typename T>
Task<dsp::Spectra<T>> Registry::SpectraOf(const LoadedFilter& filter, const dsp::Plan& plan) {
  const auto key = [&](int64_t block, int64_t end) {
    return fmt::format("{} f{} {} up to {}", filter.key, 8 * sizeof(T), block, end);
  };
  dsp::Spectra<T> spectra = {plan};
  if (plan.direct_taps > 0) {
    CO_ASSIGN_OR_RETURN(spectra.direct, co_await PartOf<dsp::DirectTaps<T>>(
                                            filter, key(1, plan.direct_taps), plan.direct_taps));
  }
  for (const dsp::LevelPlan& level : plan.levels) {
    CO_ASSIGN_OR_RETURN(auto partitions, co_await PartOf<dsp::Partitions<T>>(
                                             filter, key(level.block, level.end), level));
    spectra.levels.push_back(std::move(partitions));
  }
  co_return std::move(spectra);
}

template <typename T>
Task<std::shared_ptr<const dsp::WholeSpectrum<T>>> Registry::WholeSpectrumOf(
    const LoadedFilter& filter, int64_t fft_size) {
  using Fft = dsp::RealFft<T>;
  using Spectrum = dsp::WholeSpectrum<T>;
  const std::string fft_key = fmt::format("f{} FFT {}", 8 * sizeof(T), fft_size);
  const MemoryRequest fft_request = {Fft::BytesFor(fft_size), "the framing's FFT plan",
                                     filter.payer};
  Task<Fft> plan = fft_planner_.Run(Defer<Fft>([&] { return Fft(fft_size); }));
  CO_ASSIGN_OR_RETURN(const auto fft,
                      co_await Get(fft_key, fft_request, std::move(plan), Retention::kKeep));

  const std::string key = fmt::format("{} f{} whole {}", filter.key, 8 * sizeof(T), fft_size);
  const MemoryRequest request = {Spectrum::BytesFor(*filter.taps, fft_size),
                                 "the filter's spectrum", filter.payer};
  // The cached spectrum must hold the plan without the tenant's charge.
  auto make = Defer<Spectrum>([&] { return Spectrum(*filter.taps, cache_.Find<Fft>(fft_key)); });
  CO_ASSIGN_OR_RETURN(auto spectrum, co_await Get(key, request, std::move(make), filter.retention));
  co_return WithCharge(std::move(spectrum), fft);
}

template Task<std::shared_ptr<const dsp::Branches<float>>> Registry::BranchesOf(
    const LoadedFilter&, const dsp::BranchCut&);
template Task<std::shared_ptr<const dsp::Branches<double>>> Registry::BranchesOf(
    const LoadedFilter&, const dsp::BranchCut&);
template Task<dsp::Spectra<float>> Registry::SpectraOf(const LoadedFilter&, const dsp::Plan&);
template Task<dsp::Spectra<double>> Registry::SpectraOf(const LoadedFilter&, const dsp::Plan&);
template Task<std::shared_ptr<const dsp::WholeSpectrum<float>>> Registry::WholeSpectrumOf(
    const LoadedFilter&, int64_t);
template Task<std::shared_ptr<const dsp::WholeSpectrum<double>>> Registry::WholeSpectrumOf(
    const LoadedFilter&, int64_t);

}  // namespace faltung::registry
