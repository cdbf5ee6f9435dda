// Tracks all open calls. It times out idle calls and calls that do not read their output, and it
// ends the calls that are left when the server stops. Any thread may call it.

#ifndef FALTUNG_SERVER_RPC_SUPERVISOR_H_
#define FALTUNG_SERVER_RPC_SUPERVISOR_H_

#include <absl/cleanup/cleanup.h>
#include <absl/status/status.h>

#include <atomic>
#include <chrono>
#include <list>
#include <mutex>
#include <thread>

#include "server/base/budget.h"
#include "server/rpc/call.h"

namespace faltung::rpc {

class Supervisor {
 public:
  using Seconds = std::chrono::duration<double>;

  // `messages` is the budget of the calls' large messages.
  Supervisor(Seconds idle_limit, const Budget& messages);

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

  void Run(const std::stop_token& stop);
  void Inspect(Watched& watched, Clock::time_point now) const;

  const Seconds idle_limit_;
  const Budget& messages_;
  std::atomic<bool> is_draining_ = false;
  mutable std::mutex mutex_;
  std::list<Watched> calls_;
  std::jthread thread_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_SUPERVISOR_H_
