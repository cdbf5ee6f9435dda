#include "server/base/cpu_budget.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "server/base/retry.h"

namespace faltung {

int64_t InMicrocores(double cores) { return std::llround(1e6 * std::min(cores, kMaxCores)); }

std::string CpuBudget::Describe(int64_t microcores) const {
  return fmt::format("a real-time stream would take {:g} cores; {} may reserve {:g} {}",
                     InCores(microcores), owner_, InCores(limit_), remedy_);
}

absl::Status CpuBudget::CheckPossible(int64_t microcores) const {
  if (microcores <= limit_) return absl::OkStatus();
  return absl::ResourceExhaustedError(Describe(microcores) +
                                      ", so ask for less, or leave real_time unset");
}

absl::StatusOr<Reservation> CpuBudget::Reserve(int64_t microcores) {
  if (std::optional<Reservation> cpu = used_.TryAdd(microcores, limit_)) return *std::move(cpu);
  return RetryLater(fmt::format("{}, of which {:g} are reserved; try again later",
                                Describe(microcores), InCores(used())),
                    owner_);
}

}  // namespace faltung
