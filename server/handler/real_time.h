// The CPU that real-time streams reserve. The Scheduler gives precedence to the calls that have a
// reservation; this file admits their streams, and decides which requests a reservation covers.

#pragma once

#include <absl/status/statusor.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "server/base/account.h"
#include "server/base/cpu_budget.h"
#include "server/base/tenant.h"
#include "server/handler/cost_model.h"
#include "server/handler/stream_port.h"
#include "server/session/work.h"

namespace faltung::handler {

class RealTime;

// The server's part. Any thread may call it.
class RealTimeBudget {
 public:
  RealTimeBudget(double cores, bool has_tls)
      : cpu_("this server", InMicrocores(cores), "(--real-time-cores)"), has_tls_(has_tls) {}

  CpuBudget& cpu() { return cpu_; }

  // Reserves with the server, the tenant and the call, or with none, for chunks of so many frames
  // at this rate. Call this on a pool, because the first call takes the cost model's measurements.
  // They are not taken at startup, since most private servers never need them.
  absl::StatusOr<std::unique_ptr<RealTime>> Reserve(const session::ChunkEstimate& chunk,
                                                    int64_t frames, double sample_rate_hz,
                                                    const StreamPort& port);

 private:
  CpuBudget cpu_;
  const bool has_tls_;
  std::mutex mutex_;
  std::optional<CostModel> costs_;
};

// The reservation of one stream or scene, which lasts for as long as this object. It belongs to the
// event loop.
class RealTime {
 public:
  using Seconds = std::chrono::duration<double>;

  // How long a chunk of the stated size lasts.
  Seconds chunk_duration() const { return chunk_duration_; }

  // How many of the stated chunks cost as much as this one.
  double InChunks(const session::ChunkEstimate& chunk) const {
    return costs_.ChunkCost(chunk) / chunk_cost_;
  }

  // Gives whether the reservation covers a request that costs as much as so many chunks, and if so
  // charges for the request.
  bool Take(double chunks, Clock::time_point now);

  // Changes what the stated chunk takes, as after a switch. It enlarges the reservation if it can.
  void Restate(const session::ChunkEstimate& chunk);

 private:
  friend class RealTimeBudget;

  RealTime(const CostModel& costs, std::array<CpuBudget*, 3> budgets, Seconds chunk_duration)
      : costs_(costs), budgets_(budgets), chunk_duration_(chunk_duration) {}

  void Estimate(const session::ChunkEstimate& chunk);
  absl::Status Enlarge(int64_t microcores);

  const CostModel& costs_;
  const std::array<CpuBudget*, 3> budgets_;
  const Seconds chunk_duration_;
  double chunk_cost_ = 0;  // In seconds of CPU.
  // The streams of a call can share its messages, so only the first reserves their cost.
  bool pays_for_messages_ = false;

  std::vector<Reservation> reservations_;
  int64_t reserved_ = 0;  // Both are in microcores.
  int64_t needed_ = 0;
  Allowance allowance_;
};

}  // namespace faltung::handler
