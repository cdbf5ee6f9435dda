// What the server counts, and its text for Prometheus. Any thread may call it. Counting takes no
// lock, which is why the counters are not prometheus-cpp's own. No label comes from a client.

#pragma once

#include <absl/status/status.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "server/base/tenant.h"
#include "server/filter/cache.h"
#include "server/monitoring/histogram.h"
#include "server/store/store.h"

namespace faltung::monitoring {

// The server's state at the moment of a scrape.
struct Gauges {
  struct Use {
    int64_t used;
    int64_t limit;
  };

  std::string version;
  bool is_ready;
  int64_t max_streams;
  std::vector<const Tenant*> tenants;
  Use memory;
  Use message_memory;
  Use real_time;  // In microcores.
  filter::CacheCounts cache;
  std::optional<store::StoreTotals> store;  // Empty if the store did not answer.
  store::StoreLimits store_limits;
};

// Keeps 32 copies of T, which threads are assigned to in turn, so that threads rarely write to the
// same cache line.
template <typename T>
class Sharded {
 public:
  struct alignas(64) Shard : T {};

  T& own() {
    static std::atomic<size_t> thread_count = 0;
    thread_local const size_t thread_index = thread_count++;
    return shards_[thread_index % shards_.size()];
  }
  const auto& all() const { return shards_; }

 private:
  std::array<Shard, 32> shards_{};
};

struct FrameCounts {
  std::atomic<int64_t> in;
  std::atomic<int64_t> out;
};

class Metrics {
 public:
  // Add every RPC method before you call anything else.
  void AddMethod(const std::string& method) { calls_.try_emplace(method); }

  void CountCall(const std::string& method, absl::StatusCode code);
  void CountChunk(std::chrono::nanoseconds time) { chunks_.own().Count(time); }
  void CountLateChunk() { ++late_chunks_; }
  void CountLoopLag(std::chrono::nanoseconds time) { loop_lags_.own().Count(time); }

  // Returns a tenant's counters. This takes a lock, so a stream asks once and keeps the reference.
  Sharded<FrameCounts>& FramesOf(const Tenant& tenant);

  std::string ToText(const Gauges& gauges);

 private:
  static constexpr size_t kCodeCount = static_cast<size_t>(absl::StatusCode::kUnauthenticated) + 1;

  std::map<std::string, std::array<std::atomic<int64_t>, kCodeCount>> calls_;
  Sharded<Histogram> chunks_;
  Sharded<Histogram> loop_lags_;
  std::atomic<int64_t> late_chunks_ = 0;
  std::mutex mutex_;
  std::map<std::string, Sharded<FrameCounts>> frames_;
};

}  // namespace faltung::monitoring
