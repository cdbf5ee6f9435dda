// The memory of all calls' large messages. Any thread may call it.
//
// gRPC shows a message only once it has all of it, so a request that has arrived is always charged
// and served. Messages have a budget of their own, and take a loan of what the main budget can
// spare. When nothing more can be borrowed, two watermarks apply. With the budget three quarters
// full, memory is short, and new work is refused. With the budget full, a call waits in line before
// it reads another large request. The line never stops, so every admitted stream runs to its end.

#pragma once

#include <absl/status/status.h>
#include <grpcpp/resource_quota.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <set>

#include "server/base/memory_budget.h"
#include "server/base/process_limits.h"
#include "server/base/tenant.h"

namespace faltung::rpc {

class MessageMemory {
 public:
  struct CallCounts {
    int64_t open = 0;
    int64_t stalled = 0;  // Their clients are not reading, so each probably fills its window.
  };

  // A call in the line.
  struct Waiter {
    int64_t bytes;
    Tenant* tenant;
    // Whether the call needs the memory to parse a request, which it then frees.
    bool holds_request;
    std::function<bool()> has_left;
    // Called once: with the memory, or with an empty reservation if the call has left.
    std::function<void(Reservation)> wake;
  };

  // What Update has found.
  struct Pressure {
    bool wants_loan = false;               // The messages need memory from the main budget.
    std::set<const Tenant*> full_tenants;  // They have a call that waits for their own limit.
  };

  // The size of the budget follows from that of `main`, which must outlive this object.
  MessageMemory(int64_t max_request_bytes, MemoryBudget& main);

  const MemoryBudget& main() const { return main_; }
  int64_t max_request_bytes() const { return max_request_bytes_; }
  // How much a client may send on a call before the server reads it: HTTP/2's flow-control window.
  int32_t window_bytes() const { return window_bytes_; }
  // gRPC's own cap, for messages that are still arriving. Past it, gRPC cancels calls at random.
  const grpc::ResourceQuota& quota() const { return quota_; }

  int64_t limit() const { return budget_.limit(); }
  // For the metrics. Bytes that the loan covers are left out, because the main budget shows them.
  int64_t used() const;

  // Never fails. A small message costs nothing.
  Reservation Charge(int64_t bytes, Tenant& tenant);
  // Whether a message of this size fits, and would overtake no call in the line.
  bool HasRoom(int64_t bytes, const Tenant& tenant) const;
  void Enqueue(Waiter waiter);

  bool is_short() const { return is_short_; }
  // The status with which new work is refused while memory is short.
  absl::Status Refusal() const;

  // Adjusts the loan and the quota, and moves the line. One thread calls this about ten times a
  // second.
  Pressure Update(const CallCounts& calls);

 private:
  int64_t room() const { return limit() + spare_loan_ - budget_.used(); }
  void Borrow(int64_t bytes);
  void MoveLine();
  bool MayPassWithoutRoom() const;
  void ResizeQuota(int64_t open_calls);

  MemoryBudget& main_;
  const int64_t max_request_bytes_;
  const int32_t window_bytes_;
  const int64_t process_limit_ = MemoryLimit();
  Budget budget_;
  grpc::ResourceQuota quota_;

  Reservation loan_;
  // The bytes of the loan, less those that are set aside for flow-control windows.
  std::atomic<int64_t> spare_loan_ = 0;
  std::atomic<bool> is_short_ = false;

  std::mutex mutex_;
  std::list<Waiter> line_;
  std::atomic<bool> is_line_blocked_ = false;
  // The budget's use when a call last left the line without room, and the updates since then.
  int64_t used_at_pass_ = INT64_MAX;
  int64_t updates_since_pass_ = 0;
};

}  // namespace faltung::rpc
