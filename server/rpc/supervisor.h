// Tracks all open calls. Ten times a second it times out those that are idle, has MessageMemory
// serve those that wait, and measures the event loop's lag. It ends the calls that are left when
// the server stops. Any thread may call it.

#ifndef FALTUNG_SERVER_RPC_SUPERVISOR_H_
#define FALTUNG_SERVER_RPC_SUPERVISOR_H_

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
#include "server/rpc/call.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/message_memory.h"

namespace faltung::rpc {

class Supervisor {
 public:
  using Seconds = std::chrono::duration<double>;

  Supervisor(Seconds idle_limit, MessageMemory& memory, monitoring::Metrics& metrics)
      : idle_limit_(idle_limit), memory_(memory), metrics_(metrics) {}

  // The loop must outlive the supervisor, and the metrics must outlive the loop.
  void Start(EventLoop& loop);

  // Watches a call for as long as the result lives. A drain waits for it if `delays_drain`.
  auto Watch(Call& call, bool delays_drain) {
    const std::lock_guard lock(mutex_);
    return absl::Cleanup([this, entry = calls_.insert(calls_.end(), {&call, delays_drain})] {
      const std::lock_guard end_lock(mutex_);
      calls_.erase(entry);
    });
  }

  // OK until StartDraining, and then what a new call is to be told.
  absl::Status CheckServing() const;
  void StartDraining() { is_draining_ = true; }
  bool is_draining() const { return is_draining_; }

  Seconds idle_limit() const { return idle_limit_; }
  absl::Status IdleError() const;

  // For the status of each call. While newcomers are refused, calls that do not read must give way.
  void NoteStatus(const absl::Status& status, const Tenant& tenant);

  bool has_work() const;
  void EndAll(const absl::Status& status);

 private:
  using Clock = std::chrono::steady_clock;

  struct Watched {
    Call* call;
    bool delays_drain;
    uint64_t wait_id;         // As last seen,
    Clock::time_point since;  // and when that was first seen.
  };

  MessageMemory::CallCounts InspectCalls();
  bool IsSubjectToIdleLimit(const Call& call, Clock::time_point now) const;
  void FreeMemory(const std::vector<const Watched*>& stalled, Clock::time_point now) const;

  const Seconds idle_limit_;
  MessageMemory& memory_;
  monitoring::Metrics& metrics_;
  std::atomic<bool> is_draining_ = false;
  mutable std::mutex mutex_;
  std::list<Watched> calls_;
  // Who has refused new work since the last inspection.
  bool has_server_refused_ = false;
  std::set<const Tenant*> refusing_tenants_;
  std::jthread thread_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_SUPERVISOR_H_
