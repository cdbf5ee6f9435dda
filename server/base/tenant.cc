#include "server/base/tenant.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung {

Tenant::Tenant(std::string name)
    : name_(std::move(name)),
      memory_("the tenant " + Quote(name_), TenantLimits::kNone,
              "(max-memory-bytes in --token-file)"),
      real_time_(memory_.owner(), TenantLimits::kNone, "(real-time-cores in --token-file)") {}

void Tenant::set_limits(const TenantLimits& limits) {
  max_streams_ = limits.max_streams;
  memory_.set_limit(limits.max_memory_bytes);
  real_time_.set_limit(limits.real_time_microcores);
}

absl::StatusOr<Reservation> Tenant::Admit(CallKind kind, int64_t server_limit) {
  const auto admit = [this](Counter& calls, int64_t limit, const char* noun,
                            const char* what) -> absl::StatusOr<Reservation> {
    if (std::optional<Reservation> call = calls.TryAdd(1, limit)) return *std::move(call);
    return RetryLater(
        fmt::format("{} has its {} of {} {}; try again later", memory_.owner(), noun, limit, what),
        memory_.owner());
  };
  if (kind == CallKind::kStream) {
    return admit(streams_, max_streams_, "limit", "streams open (max-streams in --token-file)");
  }
  if (kind == CallKind::kBatch) {
    return admit(batches_, max_streams_, "limit", "ConvolveMany calls open (max-streams)");
  }
  const bool has_limit = std::min(max_streams_.load(), memory_.limit()) != TenantLimits::kNone;
  return admit(other_calls_, has_limit ? (server_limit + 3) / 4 : TenantLimits::kNone, "share",
               "calls about filters open (a quarter of --max-filter-calls)");
}

absl::StatusOr<std::shared_ptr<const Reservation>> Tenant::ChargeOnce(const std::string& key,
                                                                      const Demand& demand) {
  const std::lock_guard lock(mutex_);
  // Only when the table has doubled, which makes the cost constant per entry.
  if (shared_.size() > 2 * shared_after_sweep_) {
    std::erase_if(shared_, [](const auto& item) { return item.second.expired(); });
    shared_after_sweep_ = shared_.size();
  }
  std::weak_ptr<const Reservation>& known = shared_[key];
  if (auto held = known.lock()) return held;
  ASSIGN_OR_RETURN(Reservation memory, memory_.Reserve(demand));
  auto held = std::make_shared<const Reservation>(std::move(memory));
  known = held;
  return held;
}

Reservation Tenant::ChargeMessage(int64_t bytes) {
  Reservation memory = memory_.Charge(bytes);
  memory.Join(message_bytes_.Add(bytes));
  return memory;
}

bool Tenant::HasRoomForMessage(int64_t bytes) const {
  return bytes <= memory_.available(Need::kRunningStream) || message_bytes() == 0;
}

}  // namespace faltung
