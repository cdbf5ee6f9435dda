#include "server/monitoring/metrics.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <cmath>
#include <iterator>
#include <vector>

#include "server/base/process_usage.h"

namespace faltung::monitoring {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;
using prometheus::MetricType;

template <typename Number>
ClientMetric Sample(Number value, std::vector<ClientMetric::Label> labels = {}) {
  const auto number = static_cast<double>(value);
  return {.label = std::move(labels), .counter = {number}, .gauge = {number}};
}

MetricFamily Gauge(std::string name, std::string help, std::vector<ClientMetric> samples) {
  return {std::move(name), std::move(help), MetricType::Gauge, std::move(samples)};
}

MetricFamily Total(std::string name, std::string help, std::vector<ClientMetric> samples) {
  return {std::move(name), std::move(help), MetricType::Counter, std::move(samples)};
}

MetricFamily Durations(std::string name, std::string help, const Sharded<Histogram>& histogram) {
  constexpr auto kBounds = Histogram::kBoundsUs;
  ClientMetric::Histogram total;
  for (const Histogram& shard : histogram.all()) {
    total.sample_sum += static_cast<double>(shard.nanoseconds) / 1e9;
  }
  for (size_t i = 0; i <= kBounds.size(); ++i) {
    for (const Histogram& shard : histogram.all()) total.sample_count += shard.counts[i];
    total.bucket.push_back({total.sample_count,
                            i < kBounds.size() ? static_cast<double>(kBounds[i]) / 1e6 : HUGE_VAL});
  }
  return {std::move(name), std::move(help), MetricType::Histogram, {{.histogram = total}}};
}

// The tenant without a name has no label.
template <typename Number>
ClientMetric SampleOf(const Tenant& tenant, Number value,
                      std::vector<ClientMetric::Label> labels = {}) {
  if (!tenant.name().empty()) labels.push_back({"tenant", tenant.name()});
  return Sample(value, std::move(labels));
}

std::vector<MetricFamily> TenantFamilies(const std::vector<const Tenant*>& tenants,
                                         Metrics& metrics) {
  MetricFamily streams = Gauge("faltung_open_streams", "Streams that are open.", {});
  MetricFamily frames =
      Total("faltung_frames_total", "Frames that streams have taken and given.", {});
  MetricFamily max_streams =
      Gauge("faltung_tenant_max_streams", "A tenant's limit on open streams.", {});
  MetricFamily used = Gauge("faltung_tenant_memory_used_bytes", "Memory that a tenant holds.", {});
  MetricFamily limit =
      Gauge("faltung_tenant_memory_limit_bytes", "A tenant's limit on memory.", {});
  MetricFamily reserved_cores = Gauge("faltung_tenant_real_time_reserved_cores",
                                      "CPU that a tenant's real-time streams have reserved.", {});
  MetricFamily limit_cores =
      Gauge("faltung_tenant_real_time_limit_cores", "A tenant's limit on reserved CPU.", {});
  for (const Tenant* tenant : tenants) {
    streams.metric.push_back(SampleOf(*tenant, tenant->open_streams()));
    int64_t in = 0;
    int64_t out = 0;
    for (const FrameCounts& shard : metrics.FramesOf(*tenant).all()) {
      in += shard.in;
      out += shard.out;
    }
    frames.metric.push_back(SampleOf(*tenant, in, {{"direction", "in"}}));
    frames.metric.push_back(SampleOf(*tenant, out, {{"direction", "out"}}));
    if (tenant->name().empty()) continue;
    used.metric.push_back(SampleOf(*tenant, tenant->memory().used()));
    reserved_cores.metric.push_back(SampleOf(*tenant, InCores(tenant->real_time().used())));
    const TenantLimits limits = tenant->limits();
    if (limits.real_time_microcores != TenantLimits::kNone) {
      limit_cores.metric.push_back(SampleOf(*tenant, InCores(limits.real_time_microcores)));
    }
    if (limits.max_streams != TenantLimits::kNone) {
      max_streams.metric.push_back(SampleOf(*tenant, limits.max_streams));
    }
    if (limits.max_memory_bytes != TenantLimits::kNone) {
      limit.metric.push_back(SampleOf(*tenant, limits.max_memory_bytes));
    }
  }
  return {streams, frames, max_streams, used, limit, reserved_cores, limit_cores};
}

std::vector<MetricFamily> StoreFamilies(const Gauges& gauges) {
  std::vector<MetricFamily> families = {
      Gauge("faltung_store_up", "1 if the store has answered this scrape in time.",
            {Sample(gauges.store.has_value())}),
      Gauge("faltung_max_filters", "The limit on stored filters.",
            {Sample(gauges.store_limits.max_filters)}),
      Gauge("faltung_store_limit_bytes", "The limit on stored taps.",
            {Sample(gauges.store_limits.max_bytes)})};
  if (gauges.store) {
    families.push_back(
        Gauge("faltung_filters", "Stored filters.", {Sample(gauges.store->filters)}));
    families.push_back(Gauge("faltung_store_bytes", "Stored taps.", {Sample(gauges.store->bytes)}));
  }
  return families;
}

}  // namespace

void Metrics::CountCall(const std::string& method, absl::StatusCode code) {
  ++calls_.at(method).at(static_cast<size_t>(code));
}

Sharded<FrameCounts>& Metrics::FramesOf(const Tenant& tenant) {
  const std::lock_guard lock(mutex_);
  return frames_[tenant.name()];
}

std::string Metrics::ToText(const Gauges& gauges) {
  std::vector<ClientMetric> calls;
  for (const auto& [method, counts] : calls_) {
    for (size_t code = 0; code < counts.size(); ++code) {
      if (code != 0 && counts[code] == 0) continue;
      const std::string name = absl::StatusCodeToString(static_cast<absl::StatusCode>(code));
      calls.push_back(Sample(counts[code].load(), {{"method", method}, {"code", name}}));
    }
  }

  std::vector<MetricFamily> families = {
      Gauge("faltung_build_info", "Always 1, with the server's version as a label.",
            {Sample(1, {{"version", gauges.version}})}),
      Gauge("faltung_ready", "1 while new calls are taken, 0 while draining.",
            {Sample(gauges.is_ready)}),
      Total("faltung_calls_total", "Calls that have ended.", calls),
      Gauge("faltung_max_streams", "The limit on open streams.", {Sample(gauges.max_streams)}),
      Durations("faltung_chunk_seconds",
                "From reading a chunk to handing over the last of its answer.", chunks_),
      Durations("faltung_loop_lag_seconds", "How long an event has waited for the event loop.",
                loop_lags_),
      Gauge("faltung_real_time_reserved_cores", "CPU that real-time streams have reserved.",
            {Sample(InCores(gauges.real_time.used))}),
      Gauge("faltung_real_time_limit_cores", "CPU that real-time streams can reserve.",
            {Sample(InCores(gauges.real_time.limit))}),
      Total("faltung_late_chunks_total",
            "Chunks within a reservation whose answer took longer than the stream's chunk lasts.",
            {Sample(late_chunks_.load())}),
      Gauge("faltung_memory_used_bytes", "Memory that is reserved in a budget.",
            {Sample(gauges.memory.used, {{"budget", "main"}}),
             Sample(gauges.message_memory.used, {{"budget", "messages"}})}),
      Gauge("faltung_memory_limit_bytes", "The size of a budget.",
            {Sample(gauges.memory.limit, {{"budget", "main"}}),
             Sample(gauges.message_memory.limit, {{"budget", "messages"}})}),
      Gauge("faltung_cache_bytes", "Taps, spectra and FFT plans that the cache keeps.",
            {Sample(gauges.cache.bytes)}),
      Total("faltung_cache_lookups_total", "Requests for a value of the cache.",
            {Sample(gauges.cache.hits, {{"result", "hit"}}),
             Sample(gauges.cache.misses, {{"result", "miss"}})}),
      Total("process_cpu_seconds_total", "User and system time.", {Sample(CpuSeconds())}),
      Gauge("process_resident_memory_bytes", "Resident memory.", {Sample(ResidentBytes())}),
      Gauge("process_open_fds", "Open file descriptors.", {Sample(OpenDescriptors())})};
  std::ranges::move(TenantFamilies(gauges.tenants, *this), std::back_inserter(families));
  std::ranges::move(StoreFamilies(gauges), std::back_inserter(families));
  std::erase_if(families, [](const MetricFamily& family) { return family.metric.empty(); });
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace faltung::monitoring
