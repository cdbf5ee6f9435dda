#include "server/monitoring/metrics.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <cmath>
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

}  // namespace

Metrics::Shard& Metrics::shard() {
  static std::atomic<size_t> thread_count = 0;
  thread_local const size_t thread_index = thread_count++;
  return shards_[thread_index % shards_.size()];
}

void Metrics::CountCall(const std::string& method, absl::StatusCode code) {
  ++calls_.at(method).at(static_cast<size_t>(code));
}

void Metrics::CountFrames(int64_t in, int64_t out) {
  Shard& own = shard();
  own.frames_in += in;
  own.frames_out += out;
}

void Metrics::CountChunk(std::chrono::nanoseconds time) {
  const int64_t microseconds = std::chrono::ceil<std::chrono::microseconds>(time).count();
  Shard& own = shard();
  own.chunk_nanoseconds += time.count();
  ++own.chunks[std::ranges::lower_bound(kChunkBoundsUs, microseconds) - kChunkBoundsUs.begin()];
}

std::string Metrics::ToText(const Gauges& gauges) const {
  std::vector<ClientMetric> calls;
  for (const auto& [method, counts] : calls_) {
    for (size_t code = 0; code < counts.size(); ++code) {
      if (code != 0 && counts[code] == 0) continue;
      const std::string name = absl::StatusCodeToString(static_cast<absl::StatusCode>(code));
      calls.push_back(Sample(counts[code].load(), {{"method", method}, {"code", name}}));
    }
  }

  const auto sum = [this](Counter Shard::*counter) {
    int64_t total = 0;
    for (const Shard& one : shards_) total += one.*counter;
    return total;
  };
  ClientMetric::Histogram chunks = {.sample_sum =
                                        static_cast<double>(sum(&Shard::chunk_nanoseconds)) / 1e9};
  for (size_t i = 0; i <= kChunkBoundsUs.size(); ++i) {
    for (const Shard& one : shards_) chunks.sample_count += one.chunks[i];
    chunks.bucket.push_back({chunks.sample_count, i < kChunkBoundsUs.size()
                                                      ? static_cast<double>(kChunkBoundsUs[i]) / 1e6
                                                      : HUGE_VAL});
  }

  return prometheus::TextSerializer().Serialize({
      Gauge("faltung_ready", "1 while new calls are taken, 0 while draining.",
            {Sample(gauges.is_ready)}),
      Total("faltung_calls_total", "Calls that have ended.", calls),
      Gauge("faltung_open_streams", "Streams that are open.", {Sample(gauges.open_streams)}),
      Gauge("faltung_max_streams", "The limit on open streams.", {Sample(gauges.max_streams)}),
      Total("faltung_frames_total", "Frames that streams have taken and given.",
            {Sample(sum(&Shard::frames_in), {{"direction", "in"}}),
             Sample(sum(&Shard::frames_out), {{"direction", "out"}})}),
      {"faltung_chunk_seconds",
       "From reading a chunk to handing over the last of its answer.",
       MetricType::Histogram,
       {{.histogram = chunks}}},
      Gauge("faltung_memory_used_bytes", "Memory that is reserved in a budget.",
            {Sample(gauges.memory.used(), {{"budget", "main"}}),
             Sample(gauges.message_memory.used(), {{"budget", "messages"}})}),
      Gauge("faltung_memory_limit_bytes", "The size of a budget.",
            {Sample(gauges.memory.limit(), {{"budget", "main"}}),
             Sample(gauges.message_memory.limit(), {{"budget", "messages"}})}),
      Gauge("faltung_cache_bytes", "Taps, spectra and FFT plans that the cache keeps.",
            {Sample(gauges.cache.bytes)}),
      Total("faltung_cache_lookups_total", "Requests for a value of the cache.",
            {Sample(gauges.cache.hits, {{"result", "hit"}}),
             Sample(gauges.cache.misses, {{"result", "miss"}})}),
      Total("process_cpu_seconds_total", "User and system time.", {Sample(CpuSeconds())}),
      Gauge("process_resident_memory_bytes", "Resident memory.", {Sample(ResidentBytes())}),
      Gauge("process_open_fds", "Open file descriptors.", {Sample(OpenDescriptors())}),
  });
}

}  // namespace faltung::monitoring
