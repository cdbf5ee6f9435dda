#include "server/base/memory_budget.h"

#include <algorithm>

#include "server/base/errors.h"

namespace faltung {

absl::StatusOr<Reservation> MemoryRequest::ChargeTenant() const {
  if (payer.tenant == nullptr) return Reservation();
  return payer.tenant->memory().Reserve(demand());
}

absl::StatusOr<Reservation> MemoryBudget::ReserveOwn(const MemoryRequest& request) {
  ASSIGN_OR_RETURN(Reservation charge, request.ChargeTenant());
  ASSIGN_OR_RETURN(Reservation memory, ReserveShared(request));
  memory.Join(std::move(charge));
  memory.Join(request.payer.held_bytes.Add(request.bytes));
  return memory;
}

absl::StatusOr<Reservation> MemoryBudget::ReserveShared(const MemoryRequest& request) {
  const Need need = request.payer.need;
  while (true) {
    absl::StatusOr<Reservation> memory = Reserve(request.demand());
    if (memory.ok() || request.payer.fetch == Fetch::kCacheOnly) return memory;
    // A request that cannot fit anyway must not empty the cache.
    const int64_t missing = request.bytes - available(need);
    if (missing > 0 && !reclaim_(missing, missing)) return memory;
  }
}

Reservation MemoryBudget::ReserveUpTo(int64_t bytes) {
  while (true) {
    const int64_t free = available(Need::kNewWork);
    // Evicting helps only if it would leave at least one byte free.
    if (free >= bytes || !reclaim_(1 - free, bytes - free)) {
      return Charge(std::clamp<int64_t>(free, 0, bytes));
    }
  }
}

}  // namespace faltung
