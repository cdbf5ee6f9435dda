// What the Scheduler knows about a call: whose it is, and how much CPU is reserved for it.

#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>

#include "server/base/budget.h"
#include "server/base/cpu_budget.h"

namespace faltung {

using Clock = std::chrono::steady_clock;

// Holds work to the rate that was reserved for it, like a token bucket. The unit is the time in
// which the reservation pays for the work: with 0.1 cores reserved, 1 ms of CPU costs 10 ms. Any
// thread may call it.
class Allowance {
 public:
  // How far the work may get ahead of its reservation.
  static constexpr Clock::duration kBurst = std::chrono::seconds(1);

  // The time at which all work so far will have been paid for.
  Clock::time_point PaidAt(Clock::time_point now) const { return std::max(now, paid_at_.load()); }
  bool Covers(std::chrono::duration<double> cost, Clock::time_point now) const {
    return PaidAt(now) - now + cost <= kBurst;
  }
  void Spend(std::chrono::duration<double> cost, Clock::time_point now) {
    const auto time = std::chrono::duration_cast<Clock::duration>(cost);
    Clock::time_point seen = paid_at_;
    while (!paid_at_.compare_exchange_weak(seen, std::max(now, seen) + time)) {
    }
  }

 private:
  std::atomic<Clock::time_point> paid_at_;
};

// Any thread may use an account.
class Account {
 public:
  // The calls of one tenant share its part of the CPU. The pointer only serves as a name.
  const void* tenant() const { return tenant_; }
  void set_tenant(const void* tenant) { tenant_ = tenant; }

  // What the call's real-time streams have reserved.
  CpuBudget& reserved() { return reserved_; }
  // Call this before adding a stream's reservation. The shortest chunk sets the call's deadlines.
  void NoteChunkDuration(Clock::duration duration) {
    if (reserved_.used() == 0 || duration < chunk_duration_.load()) chunk_duration_ = duration;
  }

  // When real-time work that is ready now should be done. A call that has run ahead of its
  // reservation gets a later deadline, and none once its allowance is spent.
  std::optional<Clock::time_point> Deadline(Clock::time_point now) const {
    if (reserved_.used() == 0 || !allowance_.Covers({}, now)) return std::nullopt;
    return allowance_.PaidAt(now) + chunk_duration_.load();
  }

  // Charges the measured time of work that had a deadline.
  void Charge(Clock::duration time, Clock::time_point now) {
    const int64_t reserved = reserved_.used();
    if (reserved > 0) allowance_.Spend(time / (kTolerance * InCores(reserved)), now);
  }

 private:
  // A reservation rests on an estimate, and a call must not lose its precedence for the estimate's
  // error. Its streams are held to their stated rates more strictly, by handler::RealTime.
  static constexpr double kTolerance = 2;

  std::atomic<const void*> tenant_ = nullptr;
  // One thread at a time serves a call, so a call cannot use a whole core and be on time.
  CpuBudget reserved_{"each call", InMicrocores(0.8), "(spread the streams over more calls)"};
  std::atomic<Clock::duration> chunk_duration_;
  Allowance allowance_;
};

// For whom a piece of work is done, and how urgently.
struct Claim {
  std::shared_ptr<Account> account;           // Null for the server's own background work.
  const void* tenant = nullptr;               // The account's, when the claim was made.
  std::optional<Clock::time_point> deadline;  // Only real-time work has one.
};

}  // namespace faltung
