// What the Supervisor needs of a call. The supervisor calls these methods from its own thread.

#pragma once

#include <absl/status/status.h>

#include <cstdint>

#include "server/base/tenant.h"

namespace faltung::rpc {

class SupervisedCall {
 public:
  struct State {
    const Tenant* tenant = nullptr;
    // Identifies the current wait for the client. Each wait has a new id, and 0 means no wait.
    uint64_t wait_id = 0;
    bool is_writing = false;    // A response is waiting for the client to take it.
    bool is_kept_open = false;  // The client has asked to be exempt from the idle limit.
    bool is_resting = false;    // The call has nothing to finish, so a drain need not wait for it.
    int64_t held_bytes = 0;     // Roughly how much the call holds in requests.
    int64_t taken_bytes = 0;    // The size of all responses that the client's gRPC has taken.
  };

  virtual State state() const = 0;
  // A response has been waiting since the supervisor last looked.
  virtual void NoteStall() = 0;
  // Ends the call for the client at once. To the handler it looks as if the client were gone.
  virtual void Interrupt(const absl::Status& status) = 0;

 protected:
  ~SupervisedCall() = default;
};

}  // namespace faltung::rpc
