// An allowance of memory. Whatever a client can make large is estimated, reserved here, and only
// then allocated. Any thread may call it, and nothing locks.
//
// New work cannot take all of it. An eighth stays free for the streams that are running, which need
// memory when they switch filters. While one of them waits for more, new work gets nothing.

#ifndef FALTUNG_SERVER_BASE_BUDGET_H_
#define FALTUNG_SERVER_BASE_BUDGET_H_

#include <absl/container/inlined_vector.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

namespace faltung {

// A share of one or more budgets, which it may outlive. Keep it beside the memory that it stands
// for, and declare it first so that it is given back last.
class Reservation {
 public:
  Reservation() = default;
  Reservation(Reservation&& other) noexcept;
  Reservation& operator=(Reservation&& other) noexcept;
  ~Reservation() { ShrinkTo(0); }

  int64_t bytes() const { return bytes_; }

  // Gives back what it holds beyond `bytes`.
  void ShrinkTo(int64_t bytes);

  // Takes over a reservation of the same memory in another budget.
  void Join(Reservation other);

 private:
  friend class Budget;
  using Counter = std::shared_ptr<std::atomic<int64_t>>;

  // `bytes` must have been added to the counter.
  Reservation(Counter counter, int64_t bytes) : counters_{std::move(counter)}, bytes_(bytes) {}

  absl::InlinedVector<Counter, 2> counters_;
  int64_t bytes_ = 0;
};

enum class Need { kNewWork, kRunningStream };

class Budget {
 public:
  // `owner` and `description` stand before and after the limit in messages, as in "this server" and
  // "for streams (--max-memory-bytes)".
  Budget(std::string owner, int64_t limit, std::string description);

  const std::string& owner() const { return owner_; }
  int64_t limit() const { return limit_; }
  void set_limit(int64_t limit) { limit_ = limit; }
  int64_t used() const { return *used_; }
  // May be negative.
  int64_t available(Need need) const { return Ceiling(need) - used(); }

  // Fails with RESOURCE_EXHAUSTED, in words that begin with `purpose`. Unless `bytes` can never
  // fit, the status is one of RetryLater.
  absl::StatusOr<Reservation> Reserve(int64_t bytes, std::string_view purpose, Need need);
  // Whether `status` is such a request to retry, from this budget.
  bool HasDeferred(const absl::Status& status) const;

  // For memory that exists already, and so cannot be refused. It may exceed the limit.
  Reservation Charge(int64_t bytes) { return Add(used_, bytes); }

  // These count a call that uses the budget, and a stream that waits for more of it, for as long as
  // the result lives.
  Reservation CountUser() { return Add(user_count_, 1); }
  Reservation CountWaiter() { return Add(waiter_count_, 1); }
  bool has_several_users() const { return *user_count_ > 1; }

 private:
  using Counter = Reservation::Counter;

  static Counter MakeCounter() { return std::make_shared<std::atomic<int64_t>>(0); }
  static Reservation Add(const Counter& counter, int64_t amount);

  int64_t Ceiling(Need need) const;

  const std::string owner_;
  std::atomic<int64_t> limit_;
  const std::string description_;
  const Counter used_ = MakeCounter();
  const Counter user_count_ = MakeCounter();
  const Counter waiter_count_ = MakeCounter();
};

}  // namespace faltung

#endif  // FALTUNG_SERVER_BASE_BUDGET_H_
