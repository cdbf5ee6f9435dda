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
#include "server/session/stream.h"
#include "server/wire/request.h"

namespace faltung::handler {

class RealTime;

// The server's part. Any thread may call it.
class RealTimeBudget {
 public:
  RealTimeBudget(double cores, bool has_tls)
      : cpu_("this server", InMicrocores(cores), "(--real-time-cores)"), has_tls_(has_tls) {}

  CpuBudget& cpu() { return cpu_; }

  // Reserves with the server, the tenant and the call, or with none. The stream must state its rate
  // and its chunk size. Call this on a pool, because the first call takes the cost model's
  // measurements. They are not taken at startup, since most private servers never need them.
  absl::StatusOr<std::unique_ptr<RealTime>> Reserve(const session::Stream& stream, Tenant& tenant,
                                                    Account& call);

 private:
  CpuBudget cpu_;
  const bool has_tls_;
  std::mutex mutex_;
  std::optional<CostModel> costs_;
};

// One stream's reservation, which lasts for as long as this object. It belongs to the event loop.
class RealTime {
 public:
  using Seconds = std::chrono::duration<double>;

  // How long a chunk of the stated size lasts.
  Seconds chunk_duration() const { return chunk_duration_; }

  // Gives whether the reservation covers the request, and if so charges for the request.
  bool Take(const wire::Request& request, Clock::time_point now);

  // Call this when a switch has taken effect. It enlarges the reservation if it can.
  void NoteNewFilter();

 private:
  friend class RealTimeBudget;

  RealTime(const session::Stream& stream, const CostModel& costs,
           std::array<CpuBudget*, 3> budgets);

  int64_t EstimateMicrocores() const;
  absl::Status Enlarge(int64_t microcores);

  const session::Stream& stream_;
  const CostModel& costs_;
  const std::array<CpuBudget*, 3> budgets_;
  const Seconds chunk_duration_;
  const double chunk_bytes_;
  // The streams of a call can share its messages, so only the first reserves their cost.
  bool pays_for_messages_ = false;

  std::vector<Reservation> reservations_;
  int64_t reserved_ = 0;  // Both are in microcores.
  int64_t needed_ = 0;
  Allowance allowance_;
};

}  // namespace faltung::handler
