#include "server/catalog/catalog.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <algorithm>
#include <optional>
#include <string_view>
#include <utility>

#include "server/base/errors.h"
#include "server/filter/derived.h"

namespace faltung::catalog {
namespace {

using filter::FilterInfo;
using filter::LoadedFilter;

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

absl::Status CheckName(std::string_view name) {
  constexpr size_t kMaxSize = 128;
  const auto is_allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '_' || c == '-';
  };
  if (!name.empty() && name.size() <= kMaxSize && absl::ascii_isalnum(name.front()) &&
      std::all_of(name.begin(), name.end(), is_allowed)) {
    return absl::OkStatus();
  }
  return Invalid(
      "{} is not a filter name; use 1 to {} letters, digits, '.', '_' and '-', starting with a "
      "letter or digit",
      Quote(name), kMaxSize);
}

Catalog::Catalog(std::unique_ptr<store::Database> database, const store::StoreLimits& limits,
                 filter::Cache& cache)
    : store_(std::move(database), limits),
      cache_(cache),
      known_(cache),
      probe_(store_, cache.large_pool()) {}

Task<FilterInfo> Catalog::Register(LoadedFilter filter, store::IfTaken if_taken) {
  // The store comes last, so that a failure leaves it as it was.
  CO_RETURN_IF_ERROR(co_await PrepareUsualSpectra(filter));
  CO_ASSIGN_OR_RETURN(FilterInfo info, co_await store_.Put(filter.info, *filter.taps, if_taken));
  known_.Remember(info, std::nullopt);
  co_return info;
}

Task<FilterInfo> Catalog::Find(std::string name) {
  CO_RETURN_IF_ERROR(CheckName(name));
  absl::StatusOr<FilterInfo> info = co_await store_.Find(name);
  if (info.ok()) known_.Remember(*info, std::nullopt);
  if (absl::IsNotFound(info.status())) known_.Forget(name);
  co_return info;
}

Task<FilterPage> Catalog::List(int64_t page_size, std::string page_token, store::Banks banks) {
  CO_RETURN_IF_ERROR(CheckNotNegative("page_size", page_size));
  if (page_size == 0 || page_size > kMaxPageSize) page_size = kMaxPageSize;
  CO_ASSIGN_OR_RETURN(const std::string after, ReadPageToken(page_token));
  FilterPage page;
  CO_ASSIGN_OR_RETURN(page.filters, co_await store_.List(after, page_size + 1, banks));
  if (std::ssize(page.filters) > page_size) {
    page.filters.pop_back();
    page.next_page_token = MakePageToken(page.filters.back().name);
  }
  co_return std::move(page);
}

Task<> Catalog::Delete(std::string name) {
  CO_RETURN_IF_ERROR(CheckName(name));
  CO_RETURN_IF_ERROR(co_await store_.Delete(name));
  known_.Forget(name);
  co_return absl::OkStatus();
}

Task<LoadedFilter> Catalog::LoadRevision(FilterInfo info, Payer payer) {
  const MemoryRequest request = {info.value_count() * int64_t{sizeof(double)}, "the filter's taps",
                                 payer};
  LoadedFilter filter = {.info = info, .cache = &cache_, .key = info.revision, .payer = payer};
  CO_ASSIGN_OR_RETURN(filter.taps, co_await cache_.Get(filter.key, request, store_.LoadTaps(info)));
  co_return std::move(filter);
}

Task<LoadedFilter> Catalog::Load(std::string name, Payer payer) {
  constexpr int kMaxAttempts = 100;
  for (int attempt = 1;; ++attempt) {
    // Only the content of a revision is cached, so the store is asked what the name stands for.
    // ABORTED means that the filter was replaced while its taps were being read.
    const std::optional<int64_t> generation = store_.Generation();
    CO_ASSIGN_OR_RETURN(const FilterInfo info, co_await Find(name));
    absl::StatusOr<LoadedFilter> filter = co_await LoadRevision(info, payer);
    if (filter.ok()) known_.Remember(info, generation);
    if (!absl::IsAborted(filter.status()) || attempt == kMaxAttempts) co_return filter;
  }
}

Task<LoadedFilter> Catalog::Resolve(std::string reference, Payer payer) {
  const size_t at = reference.find('@');
  const bool has_revision = at != std::string::npos;
  const std::string name = reference.substr(0, at);
  const std::string revision = has_revision ? reference.substr(at + 1) : "";
  if (store_.is_remote() && payer.need == Need::kRunningStream) {
    // A switch cannot wait for a database on another machine, and a revision's taps never change.
    const std::optional<FilterInfo> known = known_.Find(name, revision);
    if (known) co_return co_await LoadRevision(*known, payer);
  }
  if (payer.fetch == Fetch::kCacheOnly) {
    const std::optional<FilterInfo> current = known_.FindCurrent(name, store_.Generation());
    if (!current || (has_revision && revision != current->revision)) co_return WouldWait();
    co_return co_await LoadRevision(*current, payer);
  }
  if (!has_revision) co_return co_await Load(name, payer);
  if (revision.empty()) {
    co_return Invalid("filter is {}; give a revision after the '@', or the name alone",
                      Quote(reference));
  }
  const std::optional<FilterInfo> known = known_.Find(name, revision);
  if (known && store_.is_hanging()) {
    probe_.Ask();  // The probe finds out when the store is back, while no stream waits for it.
    co_return co_await LoadRevision(*known, payer);
  }
  absl::StatusOr<LoadedFilter> filter = co_await Load(name, payer);
  if (known && absl::IsUnavailable(filter.status())) co_return co_await LoadRevision(*known, payer);
  if (!filter.ok() || revision == filter->info.revision) co_return filter;
  co_return Error(absl::StatusCode::kFailedPrecondition, "the filter {} is at revision {}, not {}",
                  Quote(name), filter->info.revision, Quote(revision));
}

}  // namespace faltung::catalog
