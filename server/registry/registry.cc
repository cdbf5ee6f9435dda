#include "server/registry/registry.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <algorithm>
#include <optional>
#include <string_view>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/resample.h"

namespace faltung::registry {
namespace {

constexpr int64_t kMaxPageSize = 1000;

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

}  // namespace

Registry::Registry(store::Store store, const RegistryOptions& options)
    : store_(std::move(store)),
      limits_(options.limits),
      budget_(options.max_memory_bytes, "for streams and filters (--max-memory-bytes)"),
      cache_(options.cache_bytes, budget_) {}

absl::StatusOr<FilterBuilder> Registry::StartFilter(const store::FilterInfo& fields) {
  RETURN_IF_ERROR(CheckName(fields.name));
  return FilterBuilder::Start(fields, limits_, cache_);
}

absl::StatusOr<FilterBuilder> Registry::StartInlineFilter(const store::FilterInfo& fields) {
  return FilterBuilder::Start(fields, limits_, cache_);
}

LoadedFilter Registry::Share(Filter filter, Retention retention) {
  const std::string& key = filter.info.revision;
  return {.info = filter.info,
          .taps = cache_.Share(key, std::move(filter.taps), std::move(filter.memory), retention),
          .key = key,
          .retention = retention};
}

absl::StatusOr<store::FilterInfo> Registry::Register(Filter filter, store::IfTaken if_taken) {
  const LoadedFilter loaded = Share(std::move(filter), Retention::kKeep);
  const store::FilterInfo& info = loaded.info;
  // The store comes last, so that a failure leaves it as it was.
  RETURN_IF_ERROR(SpectraOf<float>(loaded, dsp::ChoosePlan(info.tap_count, {})).status());
  return store_.Put(info, *loaded.taps, if_taken);
}

absl::StatusOr<store::FilterInfo> Registry::Find(const std::string& name) {
  RETURN_IF_ERROR(CheckName(name));
  return store_.Find(name);
}

absl::StatusOr<FilterPage> Registry::List(int64_t page_size, const std::string& page_token) {
  RETURN_IF_ERROR(CheckNotNegative("page_size", page_size));
  if (page_size == 0 || page_size > kMaxPageSize) page_size = kMaxPageSize;
  ASSIGN_OR_RETURN(const std::string after, ReadPageToken(page_token));
  FilterPage page;
  ASSIGN_OR_RETURN(page.filters, store_.List(after, page_size + 1));
  if (std::ssize(page.filters) > page_size) {
    page.filters.pop_back();
    page.next_page_token = MakePageToken(page.filters.back().name);
  }
  return page;
}

absl::Status Registry::Delete(const std::string& name) {
  RETURN_IF_ERROR(CheckName(name));
  return store_.Delete(name);
}

absl::StatusOr<LoadedFilter> Registry::Load(const std::string& name) {
  constexpr int kMaxAttempts = 100;
  for (int attempt = 1;; ++attempt) {
    // The store always says what a name stands for. Only the content of a revision is cached.
    ASSIGN_OR_RETURN(const store::FilterInfo info, Find(name));
    const MemoryRequest request = {info.value_count() * int64_t{sizeof(double)},
                                   "the filter's taps"};
    auto taps =
        cache_.Get<dsp::Taps>(info.revision, request, [&] { return store_.LoadTaps(info); });
    if (taps.ok())
      return LoadedFilter{.info = info, .taps = *std::move(taps), .key = info.revision};
    if (!absl::IsAborted(taps.status()) || attempt == kMaxAttempts) return taps.status();
  }
}

absl::StatusOr<LoadedFilter> Registry::Resolve(const std::string& reference) {
  const size_t at = reference.find('@');
  if (at == std::string::npos) return Load(reference);
  const std::string revision = reference.substr(at + 1);
  if (revision.empty()) {
    return Invalid("filter is {}; give a revision after the '@', or the name alone",
                   Quote(reference));
  }
  ASSIGN_OR_RETURN(LoadedFilter filter, Load(reference.substr(0, at)));
  if (revision == filter.info.revision) return filter;
  return Error(absl::StatusCode::kFailedPrecondition, "the filter {} is at revision {}, not {}",
               Quote(filter.info.name), filter.info.revision, Quote(revision));
}

absl::StatusOr<LoadedFilter> Registry::Resample(const LoadedFilter& filter, double sample_rate_hz) {
  const store::FilterInfo& info = filter.info;
  const int64_t max_taps = std::min(limits_.max_taps, limits_.max_values / info.channel_count);
  const std::optional<dsp::Resampling> resampling =
      dsp::PlanResampling(info.tap_count, info.sample_rate_hz, sample_rate_hz, max_taps);
  if (!resampling) {
    return Invalid(
        "resampling the {} taps of {} from {} Hz to {} Hz would take more than the {} taps per "
        "channel that this server allows ({}); register a filter at the stream's rate",
        info.tap_count, Mention(info), info.sample_rate_hz, sample_rate_hz, max_taps,
        max_taps == limits_.max_taps ? "--max-taps" : "--max-filter-values");
  }
  LoadedFilter resampled = {.info = info,
                            .lead = resampling->lead,
                            .key = fmt::format("{} at {} Hz", filter.key, sample_rate_hz),
                            .retention = filter.retention};
  const MemoryRequest request = {dsp::BytesToResample(*filter.taps, *resampling),
                                 "resampling the filter"};
  const auto make = [&] { return dsp::Resample(*filter.taps, *resampling); };
  ASSIGN_OR_RETURN(resampled.taps,
                   cache_.Get<dsp::Taps>(resampled.key, request, make, filter.retention));
  return resampled;
}

template <typename T>
Cache::Result<dsp::Spectra<T>> Registry::SpectraOf(const LoadedFilter& filter,
                                                   const dsp::Plan& plan) {
  using Spectra = dsp::Spectra<T>;
  return cache_.Get<Spectra>(
      fmt::format("{} f{} {}", filter.key, 8 * sizeof(T), plan.ToString()),
      {Spectra::BytesFor(*filter.taps, plan), "the filter's spectra"},
      [&] { return Spectra(*filter.taps, plan); }, filter.retention);
}

template <typename T>
Cache::Result<dsp::WholeSpectrum<T>> Registry::WholeSpectrumOf(const LoadedFilter& filter,
                                                               int64_t fft_size) {
  using Fft = dsp::RealFft<T>;
  using Spectrum = dsp::WholeSpectrum<T>;
  const auto make = [&]() -> absl::StatusOr<Spectrum> {
    ASSIGN_OR_RETURN(auto fft, cache_.Get<Fft>(fmt::format("f{} FFT {}", 8 * sizeof(T), fft_size),
                                               {Fft::BytesFor(fft_size), "the framing's FFT plan"},
                                               [&] { return Fft(fft_size); }));
    return Spectrum(*filter.taps, std::move(fft));
  };
  return cache_.Get<Spectrum>(fmt::format("{} f{} whole {}", filter.key, 8 * sizeof(T), fft_size),
                              {Spectrum::BytesFor(*filter.taps, fft_size), "the filter's spectrum"},
                              make, filter.retention);
}

template Cache::Result<dsp::Spectra<float>> Registry::SpectraOf(const LoadedFilter&,
                                                                const dsp::Plan&);
template Cache::Result<dsp::Spectra<double>> Registry::SpectraOf(const LoadedFilter&,
                                                                 const dsp::Plan&);
template Cache::Result<dsp::WholeSpectrum<float>> Registry::WholeSpectrumOf(const LoadedFilter&,
                                                                            int64_t);
template Cache::Result<dsp::WholeSpectrum<double>> Registry::WholeSpectrumOf(const LoadedFilter&,
                                                                             int64_t);

}  // namespace faltung::registry
