#include "server/base/tenant.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung {

Tenant::Tenant(std::string name)
    : name_(std::move(name)),
      memory_("the tenant " + Quote(name_), TenantLimits::kNone,
              "(max-memory-bytes in --token-file)") {}

void Tenant::set_limits(const TenantLimits& limits) {
  max_streams_ = limits.max_streams;
  memory_.set_limit(limits.max_memory_bytes);
}

absl::StatusOr<Reservation> Tenant::Admit(CallKind kind, int64_t server_limit) {
  if (kind == CallKind::kStream) return AdmitStream();
  return kind == CallKind::kBatch ? AdmitBatch() : AdmitOtherCall(server_limit);
}

absl::StatusOr<Reservation> Tenant::AdmitBatch() {
  Reservation batch = batches_.Charge(1);
  if (batches_.used() <= max_streams_) return batch;
  return RetryLater(fmt::format("the tenant {} has its limit of {} ConvolveMany calls open "
                                "(max-streams); try again later",
                                Quote(name_), max_streams_.load()),
                    memory_.owner());
}

absl::StatusOr<Reservation> Tenant::AdmitStream() {
  const std::lock_guard lock(mutex_);
  if (open_streams() < max_streams_) return streams_.Charge(1);
  return RetryLater(
      fmt::format("the tenant {} has its limit of {} streams open (max-streams in --token-file); "
                  "try again later",
                  Quote(name_), max_streams_.load()),
      memory_.owner());
}

absl::StatusOr<Reservation> Tenant::AdmitOtherCall(int64_t server_limit) {
  const bool has_limit = std::min(max_streams_.load(), memory_.limit()) != TenantLimits::kNone;
  const int64_t share = (server_limit + 3) / 4;
  const std::lock_guard lock(mutex_);
  if (!has_limit || other_calls_.used() < share) return other_calls_.Charge(1);
  return RetryLater(fmt::format("the tenant {} has its share of {} calls about filters open (a "
                                "quarter of --max-filter-calls); try again later",
                                Quote(name_), share),
                    memory_.owner());
}

absl::StatusOr<std::shared_ptr<const Reservation>> Tenant::ReserveShared(const std::string& key,
                                                                         int64_t bytes,
                                                                         std::string_view purpose,
                                                                         Need need) {
  const std::lock_guard lock(mutex_);
  // Only when the table has doubled, which makes the cost constant per entry.
  if (shared_.size() > 2 * shared_after_sweep_) {
    std::erase_if(shared_, [](const auto& item) { return item.second.expired(); });
    shared_after_sweep_ = shared_.size();
  }
  std::weak_ptr<const Reservation>& known = shared_[key];
  if (auto held = known.lock()) return held;
  ASSIGN_OR_RETURN(Reservation memory, memory_.Reserve(bytes, purpose, need));
  auto held = std::make_shared<const Reservation>(std::move(memory));
  known = held;
  return held;
}

Reservation Tenant::ChargeMessage(int64_t bytes) {
  Reservation memory = memory_.Charge(bytes);
  memory.Join(messages_.Charge(bytes));
  return memory;
}

bool Tenant::HasRoomForMessage(int64_t bytes) const {
  return bytes <= memory_.available(Need::kRunningStream) || message_bytes() == 0;
}

}  // namespace faltung
