// Admits or refuses calls, and the streams that share a call. Any thread may call it.

#pragma once

#include <absl/status/statusor.h>

#include "server/base/budget.h"
#include "server/base/task.h"
#include "server/base/tenant.h"
#include "server/rpc/message_memory.h"
#include "server/rpc/method.h"
#include "server/rpc/supervisor.h"

namespace faltung::rpc {

class Admission {
 public:
  Admission(const Supervisor& supervisor, Budget& main_memory, const MessageMemory& message_memory)
      : supervisor_(supervisor), main_memory_(main_memory), message_memory_(message_memory) {}

  // The call counts against the limits for as long as the result lives. Let go of the result before
  // the client learns of the call's end, so that the client can open its next call at once.
  absl::StatusOr<Reservation> Admit(const MethodPolicy& policy, Tenant& tenant) const;

 private:
  const Supervisor& supervisor_;
  Budget& main_memory_;
  const MessageMemory& message_memory_;
};

// Turns an exception into a status, so that it ends only the call or the stream that `task` serves.
template <typename T>
Task<T> CatchExceptions(Task<T> task) {
  try {
    co_return co_await task;
  } catch (const std::bad_alloc&) {
    co_return absl::ResourceExhaustedError("the server is out of memory");
  } catch (const std::exception& error) {
    co_return absl::InternalError(error.what());
  }
}

}  // namespace faltung::rpc
