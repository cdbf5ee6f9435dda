// What streams need from the server around them. It outlives them and their background work.

#ifndef FALTUNG_SERVER_SESSION_CONTEXT_H_
#define FALTUNG_SERVER_SESSION_CONTEXT_H_

#include <functional>
#include <memory>
#include <utility>

#include "server/registry/registry.h"
#include "server/session/config.h"

namespace faltung::session {

struct Context {
  registry::Registry& registry;
  StreamLimits limits;
  // Runs a job later, on a WorkerPool.
  std::function<void(std::function<void()>)> run_in_background;

  // For a buffer that is about to be replaced by a larger one, if `request` is more than `memory`
  // holds. Gives the old reservation, to be kept for as long as both buffers exist.
  absl::StatusOr<Reservation> GrowReservation(Reservation& memory,
                                              const registry::MemoryRequest& request) const {
    if (request.bytes <= memory.bytes()) return Reservation();
    ASSIGN_OR_RETURN(Reservation larger, registry.Reserve(request));
    return std::exchange(memory, std::move(larger));
  }

  // Lets go of something whose destruction could hold up the calling thread.
  void Discard(std::shared_ptr<const void> garbage) const {
    run_in_background([garbage = std::move(garbage)] {});
  }
};

}  // namespace faltung::session

#endif  // FALTUNG_SERVER_SESSION_CONTEXT_H_
