#include "server/rpc/message_memory.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "server/base/retry.h"
#include "server/rpc/message_sizes.h"

namespace faltung::rpc {
namespace {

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

int64_t MessageMemory::used() const {
  const int64_t all = budget_.used();
  return std::max(std::min(all, limit()), all - spare_loan_);
}

Reservation MessageMemory::Charge(int64_t bytes, Tenant& tenant) {
  if (bytes <= kSmallMessageBytes) return {};
  Reservation memory = budget_.Charge(bytes);
  memory.Join(tenant.ChargeMessage(bytes));
  return memory;
}

bool MessageMemory::HasRoom(int64_t bytes, const Tenant& tenant) const {
  return bytes <= kSmallMessageBytes ||
         (!is_line_blocked_ && bytes <= room() && tenant.HasRoomForMessage(bytes));
}

void MessageMemory::Enqueue(Waiter waiter) {
  const std::lock_guard lock(mutex_);
  line_.push_back(std::move(waiter));
}

absl::Status MessageMemory::Refusal() const {
  return RetryLater(fmt::format(
      "large messages take {} bytes, and no more memory is free for them (--max-memory-bytes); try "
      "again later",
      budget_.used()));
}

MessageMemory::Pressure MessageMemory::Update(const CallCounts& calls) {
  Pressure pressure;
  int64_t waiting_bytes = 0;
  std::unique_lock lock(mutex_);
  // gRPC fills the window of each call that the server is not reading.
  const int64_t window_bytes = (calls.stalled + std::ssize(line_)) * window_bytes_;
  for (const Waiter& waiter : line_) {
    if (waiter.tenant->HasRoomForMessage(waiter.bytes)) {
      waiting_bytes += waiter.bytes;
    } else {
      pressure.full_tenants.insert(waiter.tenant);
    }
  }
  lock.unlock();

  const int64_t low_watermark = limit() / 4 * 3;
  const int64_t wanted = budget_.used() + waiting_bytes + window_bytes - low_watermark;
  pressure.wants_loan = wanted > 0;
  Borrow(std::max<int64_t>(0, wanted));
  is_short_ = loan_.bytes() < wanted;
  spare_loan_ = std::max<int64_t>(0, loan_.bytes() - window_bytes);
  MoveLine();
  ResizeQuota(calls.open);
  return pressure;
}

void MessageMemory::ResizeQuota(int64_t open_calls) {
  // Requests that the server holds count against the quota too. So the quota covers this budget,
  // the loan and what the main budget has free, plus this budget's size again for messages that are
  // still arriving.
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

// The line must move even if the calls that hold the memory never free it, because the first in
// line may only have a half-close to deliver, or a client that reads at once. So with each update,
// one call may pass, which means that it leaves the line although there is no room. If the last
// call to pass has not freed its message, the next waits a second for each eighth of the budget
// that is overdrawn, and at least one second.
bool MessageMemory::MayPassWithoutRoom() const {
  constexpr int64_t kUpdatesPerSecond = 10;
  const int64_t seconds = std::max<int64_t>(1, -room() / (limit() / 8));
  return budget_.used() <= used_at_pass_ || updates_since_pass_ >= seconds * kUpdatesPerSecond;
}

void MessageMemory::MoveLine() {
  const std::lock_guard lock(mutex_);
  // A call that is woken may give its reservation back before its request arrives, so room() alone
  // would let too many calls go on.
  int64_t free_bytes = room();
  bool is_blocked = false;
  ++updates_since_pass_;
  bool may_pass = MayPassWithoutRoom();
  std::erase_if(line_, [&](const Waiter& waiter) {
    if (waiter.has_left()) {
      waiter.wake({});
      return true;
    }
    // A call that waits for its own tenant's limit holds up no other call.
    const bool fits_tenant = waiter.tenant->HasRoomForMessage(waiter.bytes);
    is_blocked |= fits_tenant && waiter.bytes > free_bytes;
    if (!fits_tenant || is_blocked) {
      // A tenant that is far past its limit may finish the requests that it holds, but read no
      // more.
      const bool is_eligible = waiter.holds_request || !waiter.tenant->has_twice_its_limit();
      if (!is_eligible || !std::exchange(may_pass, false)) return false;
      used_at_pass_ = budget_.used();
      updates_since_pass_ = 0;
    }
    free_bytes -= waiter.bytes;
    waiter.wake(Charge(waiter.bytes, *waiter.tenant));
    return true;
  });
  is_line_blocked_ = is_blocked;
}

}  // namespace faltung::rpc
