// A limit on the CPU that real-time streams reserve: the server's, a tenant's or a call's. Amounts
// are in microcores, which are millionths of a core. Any thread may call it, and nothing locks.

#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <string>
#include <utility>

#include "server/base/budget.h"

namespace faltung {

inline constexpr double kMaxCores = 1e6;

constexpr double InCores(int64_t microcores) { return static_cast<double>(microcores) / 1e6; }
int64_t InMicrocores(double cores);

class CpuBudget {
 public:
  // `owner` and `remedy` stand before and after the limit in messages, as in "this server" and
  // "(--real-time-cores)".
  CpuBudget(std::string owner, int64_t limit, const char* remedy)
      : owner_(std::move(owner)), limit_(limit), remedy_(remedy) {}

  int64_t limit() const { return limit_; }
  void set_limit(int64_t limit) { limit_ = limit; }
  int64_t used() const { return used_.value(); }

  // Fails with RESOURCE_EXHAUSTED and no retry delay if the amount would not fit an empty budget.
  absl::Status CheckPossible(int64_t microcores) const;
  // Fails with a status of RetryLater.
  absl::StatusOr<Reservation> Reserve(int64_t microcores);

 private:
  std::string Describe(int64_t microcores) const;

  const std::string owner_;
  std::atomic<int64_t> limit_;
  const char* const remedy_;
  Counter used_;
};

}  // namespace faltung
