#include "server/rpc/admission.h"

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung::rpc {

absl::StatusOr<Admission::Ticket> Admission::Admit(const MethodPolicy& policy,
                                                   Tenant& tenant) const {
  if (!policy.is_auxiliary()) {
    RETURN_IF_ERROR(supervisor_.CheckServing());
  }
  if (policy.uses_memory && message_memory_.is_short()) return message_memory_.Refusal();
  // The tenant's limit comes first, so that a tenant who is past it takes no place from the others,
  // however briefly.
  CallLimit& limit = *policy.limit;
  Ticket ticket;
  if (!policy.is_auxiliary()) {
    ASSIGN_OR_RETURN(ticket.tenant_call, tenant.Admit(policy.kind, limit.max_calls));
  }
  ticket.place.reset(&limit);
  if (limit.open_calls++ >= limit.max_calls) {
    return RetryLater(fmt::format("this server has its limit of {} {}; try again later",
                                  limit.max_calls, limit.description));
  }
  if (policy.uses_memory) {
    ticket.memory_user = main_memory_.CountUser();
    ticket.memory_user.Join(tenant.memory().CountUser());
  }
  return ticket;
}

}  // namespace faltung::rpc
