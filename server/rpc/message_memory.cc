#include "server/rpc/message_memory.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "server/base/retry.h"
#include "server/rpc/message_sizes.h"

namespace faltung::rpc {
namespace {

constexpr int kUpdatesPerSlowPass = 10;

int64_t BudgetBytes(int64_t max_request_bytes, int64_t main_bytes) {
  return std::max(main_bytes / 4,
                  (kParsedCopies + 1) * std::max(max_request_bytes, kMaxResponseBytes));
}

// A large window keeps a distant client's stream flowing, but each stalled call holds one.
int32_t WindowBytes(int64_t main_bytes) {
  return static_cast<int32_t>(
      std::bit_floor<uint64_t>(std::clamp<int64_t>(main_bytes / 1024, kMinWindowBytes, 4 << 20)));
}

}  // namespace

MessageMemory::MessageMemory(int64_t max_request_bytes, MemoryBudget& main)
    : main_(main),
      max_request_bytes_(max_request_bytes),
      window_bytes_(WindowBytes(main.limit())),
      budget_("", BudgetBytes(max_request_bytes, main.limit()), "") {
  Update({});
}

Reservation MessageMemory::Charge(int64_t bytes, Tenant& tenant) {
  if (bytes <= kSmallMessageBytes) return {};
  Reservation memory = budget_.Charge(bytes);
  memory.Join(tenant.ChargeMessage(bytes));
  return memory;
}

bool MessageMemory::HasRoom(int64_t bytes, const Tenant& tenant) const {
  return bytes <= kSmallMessageBytes ||
         (!has_queue_ && bytes <= room() && tenant.HasRoomForMessage(bytes));
}

void MessageMemory::Enqueue(Waiter waiter) {
  const std::lock_guard lock(mutex_);
  waiters_.push_back(std::move(waiter));
}

absl::Status MessageMemory::Refusal() const {
  return RetryLater(fmt::format(
      "large messages take {} bytes, and no more memory is free for them (--max-memory-bytes); try "
      "again later",
      budget_.used()));
}

void MessageMemory::NoteRefusal(const absl::Status& status, const Tenant& tenant) {
  if (!RetrySource(status)) return;
  const std::lock_guard lock(mutex_);
  has_main_refused_ |= main_.HasDeferred(status);
  // Like the server's own, a tenant's messages are entitled to a quarter.
  if (tenant.memory().HasDeferred(status) && tenant.message_bytes() > tenant.memory().limit() / 4) {
    refused_tenants_.insert(&tenant);
  }
}

void MessageMemory::Update(const CallCounts& calls) {
  int64_t waiting_bytes = 0;
  int64_t window_bytes = calls.stalled * window_bytes_;
  std::unique_lock lock(mutex_);
  const bool has_main_refused = std::exchange(has_main_refused_, false);
  needed_within_ = std::exchange(refused_tenants_, {});
  for (const Waiter& waiter : waiters_) {
    window_bytes += window_bytes_;
    if (waiter.tenant->HasRoomForMessage(waiter.bytes)) {
      waiting_bytes += waiter.bytes;
    } else {
      needed_within_.insert(waiter.tenant);
    }
  }
  lock.unlock();

  // A quarter of the budget is kept free for the messages that come before the next update.
  const int64_t wanted =
      std::max<int64_t>(0, budget_.used() + waiting_bytes + window_bytes - limit() / 4 * 3);
  Borrow(wanted);
  is_short_ = loan_.bytes() < wanted;
  is_needed_ = is_short_ || (has_main_refused && wanted > 0);
  loan_for_room_ = std::max<int64_t>(0, loan_.bytes() - window_bytes);
  WakeWaiters();
  loan_for_messages_ = std::clamp<int64_t>(budget_.used() - limit(), 0, loan_for_room_);
  ResizeQuota(calls.open);
}

void MessageMemory::ResizeQuota(int64_t open_calls) {
  // Requests that we hold count against the quota too. So it covers this budget, the loan and what
  // the main budget has free, plus this budget's size again for messages that are still arriving.
  const int64_t usual =
      2 * limit() + loan_.bytes() + std::max<int64_t>(0, main_.available(Need::kRunningStream));
  // All calls may send their largest message at the same moment. If the process has the memory for
  // that, using it is better than cancelling healthy calls.
  const int64_t burst = open_calls * (max_request_bytes_ + window_bytes_);
  const int64_t affordable = process_limit_ / 8 * 7 - main_.limit() - limit();
  quota_.Resize(std::max(usual, std::min(burst, affordable)));
}

void MessageMemory::Borrow(int64_t bytes) {
  loan_.ShrinkTo(bytes);
  if (bytes == loan_.bytes()) return;
  const Reservation more = main_.ReserveUpTo(bytes - loan_.bytes());
  loan_ = main_.Charge(loan_.bytes() + more.bytes());
}

// The line must move even if those who hold the memory never free it, because its head may only
// have a half-close to deliver, or a client that reads at once. So one waiter passes with each
// update, provided that the last one to pass has freed its message. If it has not, one passes with
// every tenth update, until the budget is overdrawn by half.
bool MessageMemory::MayPassWithoutRoom() const {
  return budget_.used() <= used_at_pass_ ||
         (updates_since_pass_ >= kUpdatesPerSlowPass && room() > -limit() / 2);
}

void MessageMemory::WakeWaiters() {
  const std::lock_guard lock(mutex_);
  // A woken call may give its reservation back before its message arrives, so the count is our own.
  int64_t free_bytes = room();
  bool is_blocked = false;
  ++updates_since_pass_;
  if (waiters_.empty() && updates_since_pass_ >= kUpdatesPerSlowPass) used_at_pass_ = INT64_MAX;
  bool may_pass = MayPassWithoutRoom();
  std::erase_if(waiters_, [&](const Waiter& waiter) {
    if (waiter.has_left()) {
      waiter.wake({});
      return true;
    }
    const bool fits_tenant = waiter.tenant->HasRoomForMessage(waiter.bytes);
    // One that waits for its own tenant's limit holds up no other.
    is_blocked |= fits_tenant && waiter.bytes > free_bytes;
    if (!fits_tenant || is_blocked) {
      const bool is_eligible = waiter.holds_request || !waiter.tenant->has_twice_its_limit();
      if (!is_eligible || !std::exchange(may_pass, false)) return false;
      used_at_pass_ = budget_.used();
      updates_since_pass_ = 0;
    }
    free_bytes -= waiter.bytes;
    waiter.wake(Charge(waiter.bytes, *waiter.tenant));
    return true;
  });
  has_queue_ = is_blocked;
}

}  // namespace faltung::rpc
