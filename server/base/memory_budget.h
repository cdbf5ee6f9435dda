// The server's main budget, for streams and filters (--max-memory-bytes). Memory that only the
// cache holds counts as used, but is given up when a reservation needs it. Any thread may call it.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <string_view>
#include <utility>

#include "server/base/budget.h"
#include "server/base/tenant.h"

namespace faltung {

// With kCacheOnly, nothing is loaded, computed or evicted, so the work may run on the event loop.
// Work that would need any of that fails with WouldWait().
enum class Fetch { kMayWait, kCacheOnly };

inline absl::Status WouldWait() { return absl::AbortedError("this would have to wait"); }

// For whom memory is reserved, and on what terms. Make one for each request, and pass on copies.
struct Payer {
  Tenant* tenant = nullptr;
  Need need = Need::kNewWork;
  Fetch fetch = Fetch::kMayWait;
  Counter held_bytes;  // What the request holds, of its own memory and of cached values.
};

struct MemoryRequest {
  int64_t bytes;             // The most that is needed, scratch space included.
  std::string_view purpose;  // For error messages, as in "the filter's spectra".
  Payer payer;

  Demand demand() const { return {bytes, purpose, payer.need, payer.held_bytes.value()}; }
  // Reserves the bytes in the tenant's budget alone, if there is a tenant.
  absl::StatusOr<Reservation> ChargeTenant() const;
};

class MemoryBudget : public Budget {
 public:
  // Frees about `wanted` bytes of unused memory, or nothing if the cache holds less than
  // `at_least`. Returns whether any memory was freed.
  using Reclaim = std::function<bool(int64_t at_least, int64_t wanted)>;

  explicit MemoryBudget(int64_t limit)
      : Budget("this server", limit, "for streams and filters (--max-memory-bytes)") {}

  // Call this before other threads use the budget.
  void set_reclaim(Reclaim reclaim) { reclaim_ = std::move(reclaim); }

  // Reserves memory that the payer has to itself, both here and in its tenant's budget.
  absl::StatusOr<Reservation> ReserveOwn(const MemoryRequest& request);
  // Reserves memory here alone, for a value that several tenants may come to share.
  absl::StatusOr<Reservation> ReserveShared(const MemoryRequest& request);
  // Reserves as much of `bytes` as new work could get.
  Reservation ReserveUpTo(int64_t bytes);

 private:
  Reclaim reclaim_ = [](int64_t, int64_t) { return false; };
};

}  // namespace faltung
