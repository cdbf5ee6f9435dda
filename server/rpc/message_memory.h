// The memory of all calls' large messages. Any thread may call it.
//
// gRPC shows a message only once it has all of it, so one that has arrived is charged and served,
// however full the budget is. To bring the total down again, a call waits between messages, when it
// holds nothing, until there is room for another like its last.
//
// A request stays in memory until its client has read the answer, which may take long. So before
// anyone waits, the budget borrows what the main budget can spare. If that is not enough, memory is
// short: new work is refused, and the supervisor ends calls that have stopped reading.

#ifndef FALTUNG_SERVER_RPC_MESSAGE_MEMORY_H_
#define FALTUNG_SERVER_RPC_MESSAGE_MEMORY_H_

#include <absl/status/status.h>
#include <grpcpp/resource_quota.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <set>

#include "server/base/budget.h"
#include "server/base/memory_budget.h"
#include "server/base/process_limits.h"
#include "server/base/tenant.h"

namespace faltung::rpc {

class MessageMemory {
 public:
  struct CallCounts {
    int64_t open = 0;
    int64_t stalled = 0;  // Their clients are not reading, so they probably have a full window.
  };

  struct Waiter {
    int64_t bytes;
    Tenant* tenant;
    // Whether it needs the memory to parse a message, which it then frees. Such waiters could hold
    // all of a tenant's memory between them, so they may pass its limit.
    bool holds_request;
    std::function<bool()> has_left;
    // Called once, with nothing if the waiter has left.
    std::function<void(Reservation)> wake;
  };

  // The budget's size follows from the main budget's, which must outlive this object.
  MessageMemory(int64_t max_request_bytes, MemoryBudget& main);

  int64_t max_request_bytes() const { return max_request_bytes_; }
  // How much a client may send on a call before the server reads it: HTTP/2's flow-control window.
  int32_t window_bytes() const { return window_bytes_; }
  // gRPC's own cap, for messages that are still arriving. Past it, gRPC cancels calls at random.
  const grpc::ResourceQuota& quota() const { return quota_; }

  int64_t limit() const { return budget_.limit(); }
  // Without what the main budget has taken over.
  int64_t used() const { return budget_.used() - loan_for_messages_; }

  // Never fails. A small message costs nothing.
  Reservation Charge(int64_t bytes, Tenant& tenant);
  // Whether a message of this size fits, and would pass nobody who waits.
  bool HasRoom(int64_t bytes, const Tenant& tenant) const;
  void Enqueue(Waiter waiter);

  bool is_short() const { return is_short_; }
  // The refusal of new work for which there is no room.
  absl::Status Refusal() const;
  // For each status that may be a refusal by the main budget or by the tenant's. Messages may have
  // the memory that it lacked.
  void NoteRefusal(const absl::Status& status, const Tenant& tenant);

  // Adjusts the loan and the quota, and wakes waiters in order. One thread calls this about ten
  // times a second.
  void Update(const CallCounts& calls);
  // As of the last Update, and for its thread: whether other work lacks memory that messages hold,
  // on the whole server or within this tenant's limit.
  bool is_needed() const { return is_needed_; }
  bool IsNeededWithin(const Tenant& tenant) const { return needed_within_.contains(&tenant); }

 private:
  int64_t room() const { return budget_.limit() + loan_for_room_ - budget_.used(); }
  void Borrow(int64_t bytes);
  void WakeWaiters();
  bool MayPassWithoutRoom() const;
  void ResizeQuota(int64_t open_calls);

  MemoryBudget& main_;
  const int64_t max_request_bytes_;
  const int32_t window_bytes_;
  const int64_t process_limit_ = MemoryLimit();
  Budget budget_;
  grpc::ResourceQuota quota_;

  Reservation loan_;
  // As of the last waiter that passed without room.
  int64_t used_at_pass_ = INT64_MAX;
  int64_t updates_since_pass_ = 0;
  bool is_needed_ = false;
  std::set<const Tenant*> needed_within_;
  std::atomic<int64_t> loan_for_room_ = 0;      // What is left of it after the windows.
  std::atomic<int64_t> loan_for_messages_ = 0;  // The part of that which is in use.
  std::atomic<bool> is_short_ = false;
  std::atomic<bool> has_queue_ = false;

  std::mutex mutex_;
  std::list<Waiter> waiters_;
  // Since the last Update.
  bool has_main_refused_ = false;
  std::set<const Tenant*> refused_tenants_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_MESSAGE_MEMORY_H_
