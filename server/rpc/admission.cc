#include "server/rpc/admission.h"

#include <optional>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung::rpc {

absl::StatusOr<Reservation> Admission::Admit(const MethodPolicy& policy, Tenant& tenant) const {
  CallLimit& limit = *policy.limit;
  Reservation tenant_place;
  if (!policy.is_auxiliary()) {
    RETURN_IF_ERROR(supervisor_.CheckServing());
    if (policy.uses_memory && message_memory_.is_short()) return message_memory_.Refusal();
    // The tenant's limit comes first, so that a tenant who is past it takes no place from the
    // others, however briefly.
    ASSIGN_OR_RETURN(tenant_place, tenant.Admit(policy.kind, limit.max_calls));
  }
  std::optional<Reservation> place = limit.open_calls.TryAdd(1, limit.max_calls);
  if (!place) {
    return RetryLater(fmt::format("this server has its limit of {} {}; try again later",
                                  limit.max_calls, limit.description));
  }
  place->Join(std::move(tenant_place));
  if (policy.uses_memory) {
    place->Join(main_memory_.CountUser());
    place->Join(tenant.memory().CountUser());
  }
  return *std::move(place);
}

}  // namespace faltung::rpc
