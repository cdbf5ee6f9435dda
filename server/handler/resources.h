// What the handlers of streams and of scenes share. It outlives all calls.

#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <cstdint>
#include <functional>

#include "server/base/task.h"
#include "server/base/worker_pool.h"
#include "server/handler/real_time.h"
#include "server/handler/stream_port.h"
#include "server/monitoring/metrics.h"
#include "server/session/context.h"

namespace faltung::handler {

struct Resources {
  // The pool for the work on the port's current request.
  WorkerPool& PoolFor(const StreamPort& port, bool is_large) const {
    if (port.strand().MakeClaim().deadline) return real_time_pool;
    return is_large ? large_pool : ordinary_pool;
  }

  // Runs `attempt` for a stream or scene that is open, and repeats it for as long as it is refused
  // memory that may yet become free.
  Task<> RetryForMemory(StreamPort& port, absl::FunctionRef<Task<>()> attempt) const;

  // Counts a chunk that has just been answered. `covering` is the reservation that covered the
  // chunk, or null.
  void CountChunk(const wire::Request& request, Clock::time_point start,
                  const RealTime* covering) const;

  const session::Context& context;
  monitoring::Metrics& metrics;
  RealTimeBudget& real_time;
  WorkerPool& real_time_pool;  // For what a reservation covers.
  WorkerPool& ordinary_pool;
  WorkerPool& large_pool;  // For work whose steps may take long, so that it holds up no other.
  // Is told of each refusal that RetryForMemory waits out.
  std::function<void(const absl::Status&, const Tenant&)> on_refusal;
  std::atomic<int64_t> opened_count = 0;
};

}  // namespace faltung::handler
