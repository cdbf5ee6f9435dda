// The clients that share a name in the token file, with their limits and their current use. All
// other clients are one tenant with no name and no limits. Any thread may call it.

#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>

#include "server/base/budget.h"
#include "server/base/cpu_budget.h"

namespace faltung {

struct TenantLimits {
  static constexpr int64_t kNone = INT64_MAX;

  int64_t max_streams = kNone;
  int64_t max_memory_bytes = kNone;
  int64_t real_time_microcores = kNone;
};

enum class CallKind { kStream, kBatch, kOther };

class Tenant {
 public:
  explicit Tenant(std::string name);

  const std::string& name() const { return name_; }
  TenantLimits limits() const { return {max_streams_, memory_.limit(), real_time_.limit()}; }
  // Open calls go on, even if they exceed the new limits.
  void set_limits(const TenantLimits& limits);

  int64_t open_streams() const { return streams_.value(); }
  // Counts a call or a stream for as long as the result lives, or refuses it. A tenant may have
  // as many batches as streams, and if it has any limit, a quarter of the server's other calls.
  absl::StatusOr<Reservation> Admit(CallKind kind, int64_t server_limit);

  // Everything that the tenant holds of the server's budgets.
  Budget& memory() { return memory_; }
  const Budget& memory() const { return memory_; }

  // What the tenant's real-time streams have reserved.
  CpuBudget& real_time() { return real_time_; }
  const CpuBudget& real_time() const { return real_time_; }

  // Charges for a cached value once, however many of the tenant's streams use it. The charge lasts
  // for as long as any result for this key lives.
  absl::StatusOr<std::shared_ptr<const Reservation>> ChargeOnce(const std::string& key,
                                                                const Demand& demand);

  int64_t message_bytes() const { return message_bytes_.value(); }
  Reservation ChargeMessage(int64_t bytes);
  // A tenant that holds no message has room for one of any size.
  bool HasRoomForMessage(int64_t bytes) const;
  // Messages that have arrived cannot be refused, so they can take a tenant far past its limit.
  bool has_twice_its_limit() const { return memory_.used() / 2 > memory_.limit(); }

 private:
  const std::string name_;
  std::atomic<int64_t> max_streams_ = TenantLimits::kNone;
  Budget memory_;
  CpuBudget real_time_;
  Counter streams_;
  Counter batches_;
  Counter other_calls_;
  Counter message_bytes_;

  std::mutex mutex_;
  std::unordered_map<std::string, std::weak_ptr<const Reservation>> shared_;
  size_t shared_after_sweep_ = 0;
};

}  // namespace faltung
