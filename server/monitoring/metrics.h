// What the server counts, and its text for Prometheus. Any thread may call it. Counting takes no
// lock, which is why the counters are not prometheus-cpp's own. No label comes from a client.

#ifndef FALTUNG_SERVER_MONITORING_METRICS_H_
#define FALTUNG_SERVER_MONITORING_METRICS_H_

#include <absl/status/status.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>

#include "server/base/budget.h"
#include "server/registry/cache.h"

namespace faltung::monitoring {

// What is read off the server at the time.
struct Gauges {
  bool is_ready;
  int64_t open_streams;
  int64_t max_streams;
  const Budget& memory;
  const Budget& message_memory;
  registry::CacheCounts cache;
};

class Metrics {
 public:
  // All methods must be added before anything else is called.
  void AddMethod(const std::string& method) { calls_.try_emplace(method); }

  void CountCall(const std::string& method, absl::StatusCode code);
  void CountFrames(int64_t in, int64_t out);
  void CountChunk(std::chrono::nanoseconds time);

  std::string ToText(const Gauges& gauges) const;

 private:
  using Counter = std::atomic<int64_t>;

  static constexpr size_t kCodeCount = static_cast<size_t>(absl::StatusCode::kUnauthenticated) + 1;
  static constexpr std::array<int64_t, 15> kChunkBoundsUs = {
      10,   25,     50,     100,    250,     500,     1000,     2500,
      5000, 10'000, 25'000, 50'000, 100'000, 250'000, 1'000'000};

  // Threads count in different shards, so that they do not fight over cache lines.
  struct alignas(64) Shard {
    Counter frames_in;
    Counter frames_out;
    Counter chunk_nanoseconds;
    std::array<Counter, kChunkBoundsUs.size() + 1> chunks;
  };

  Shard& shard();

  std::map<std::string, std::array<Counter, kCodeCount>> calls_;
  std::array<Shard, 32> shards_;
};

}  // namespace faltung::monitoring

#endif  // FALTUNG_SERVER_MONITORING_METRICS_H_
