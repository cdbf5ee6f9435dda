// Tracks all open calls. Ten times a second it ends those that are idle or that have stopped
// reading, updates the MessageMemory, and measures the event loop's lag. It also ends the calls
// that are left when the server stops. Any thread may call it.

#pragma once

#include <absl/cleanup/cleanup.h>
#include <absl/status/status.h>

#include <atomic>
#include <chrono>
#include <list>
#include <mutex>
#include <set>
#include <thread>
#include <vector>

#include "server/monitoring/metrics.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/message_memory.h"
#include "server/rpc/supervised_call.h"

namespace faltung::rpc {

class Supervisor {
 public:
  using Seconds = std::chrono::duration<double>;

  Supervisor(Seconds idle_limit, MessageMemory& memory)
      : idle_limit_(idle_limit), memory_(memory) {}

  // Starts the thread that calls Inspect. The loop must outlive the supervisor, and the metrics
  // must outlive the loop.
  void Start(EventLoop& loop, monitoring::Metrics& metrics);
  void Inspect(Clock::time_point now);

  // Watches a call for as long as the result lives. A drain waits for the call if `delays_drain`.
  auto Watch(SupervisedCall& call, bool delays_drain) {
    const std::lock_guard lock(mutex_);
    return absl::Cleanup([this, entry = calls_.insert(calls_.end(), {&call, delays_drain})] {
      const std::lock_guard end_lock(mutex_);
      calls_.erase(entry);
    });
  }

  // OK until StartDraining, and from then on the status with which new calls are refused.
  absl::Status CheckServing() const;
  void StartDraining() { is_draining_ = true; }
  bool is_draining() const { return is_draining_; }

  Seconds idle_limit() const { return idle_limit_; }
  absl::Status IdleError() const;

  // Notes whether `status` is a refusal under overload. A client that has stopped reading is left
  // alone for as long as nobody is refused.
  void NoteStatus(const absl::Status& status, const Tenant& tenant);

  // Whether any open call delays a drain.
  bool has_work() const;
  void EndAll(const absl::Status& status);

 private:
  struct Watched {
    SupervisedCall* call;
    bool delays_drain;
    uint64_t wait_id;              // The call's wait at the last inspection.
    Clock::time_point wait_start;  // When that wait was first seen.
  };
  // A call whose response has been waiting since the last inspection or longer.
  struct Stalled {
    SupervisedCall* call;
    SupervisedCall::State state;
    bool has_stopped_reading;  // Whether the response is overdue even for the slowest reader.
  };

  // Which limits have refused work.
  struct Refusals {
    bool by_server = false;  // Any limit of the whole server, the main budget included.
    bool by_main_budget = false;
    std::set<const Tenant*> by_tenants;
  };

  std::vector<Stalled> TimeOutCalls(Clock::time_point now);
  void FreeMemory(std::vector<Stalled> stalled) const;

  const Seconds idle_limit_;
  MessageMemory& memory_;
  std::atomic<bool> is_draining_ = false;
  MessageMemory::Pressure pressure_;  // As of the last inspection.

  mutable std::mutex mutex_;
  std::list<Watched> calls_;
  Refusals refusals_;  // Since the last inspection.
  std::jthread thread_;
};

}  // namespace faltung::rpc
