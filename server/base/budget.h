// An allowance of memory. Whatever a client can make large is estimated, reserved here, and only
// then allocated. Any thread may call it, and nothing locks.
//
// New work cannot take the whole budget. An eighth stays free for the streams that are running,
// which need memory when they switch filters. While one of them waits for more, new work gets
// nothing.

#pragma once

#include <absl/container/inlined_vector.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace faltung {

// A share of one or more budgets or counters, which it may outlive. Keep a reservation beside the
// memory that it stands for, and declare it first so that it is given back last.
class Reservation {
 public:
  Reservation() = default;
  Reservation(Reservation&& other) noexcept;
  Reservation& operator=(Reservation&& other) noexcept;
  ~Reservation() { ShrinkTo(0); }

  int64_t bytes() const { return bytes_; }

  // Gives back all that is held beyond `bytes`.
  void ShrinkTo(int64_t bytes);

  // Takes over a reservation of the same amount in another budget.
  void Join(Reservation other);

 private:
  friend class Counter;
  using Total = std::shared_ptr<std::atomic<int64_t>>;

  // `bytes` must have been added to the total.
  Reservation(Total total, int64_t bytes) : totals_{std::move(total)}, bytes_(bytes) {}

  absl::InlinedVector<Total, 3> totals_;
  int64_t bytes_ = 0;
};

// A total of bytes or of calls. Each addition counts for as long as its Reservation lives. Copies
// share the total.
class Counter {
 public:
  int64_t value() const { return *total_; }
  Reservation Add(int64_t amount) const;
  // Gives nothing if the total would exceed `limit`.
  std::optional<Reservation> TryAdd(int64_t amount, int64_t limit);

 private:
  Reservation::Total total_ = std::make_shared<std::atomic<int64_t>>(0);
};

enum class Need { kNewWork, kRunningStream };

struct Demand {
  int64_t bytes;
  std::string_view purpose;  // For error messages, as in "the filter's spectra".
  Need need = Need::kNewWork;
  int64_t held_bytes =
      0;  // What the same request has reserved already, and needs at the same time.
};

class Budget {
 public:
  // `owner` and `description` stand before and after the limit in messages, as in "this server" and
  // "for streams (--max-memory-bytes)".
  Budget(std::string owner, int64_t limit, std::string description);

  const std::string& owner() const { return owner_; }
  int64_t limit() const { return limit_; }
  void set_limit(int64_t limit) { limit_ = limit; }
  int64_t used() const { return used_.value(); }
  // How much could be reserved now. It is negative if the budget is overdrawn.
  int64_t available(Need need) const { return Ceiling(need) - used(); }

  // Fails with RESOURCE_EXHAUSTED, in words that begin with the purpose. Unless the request can
  // never fit, the status is one of RetryLater.
  absl::StatusOr<Reservation> Reserve(const Demand& demand);
  // Whether `status` is a RetryLater from this budget.
  bool HasDeferred(const absl::Status& status) const;

  // For memory that exists already, and so cannot be refused. It may exceed the limit.
  Reservation Charge(int64_t bytes) { return used_.Add(bytes); }

  // Each counts for as long as its result lives: a call that uses the budget, and a running stream
  // that waits for more memory.
  Reservation CountUser() { return users_.Add(1); }
  Reservation CountWaiter() { return waiters_.Add(1); }
  bool has_several_users() const { return users_.value() > 1; }

 private:
  int64_t Ceiling(Need need) const;

  const std::string owner_;
  std::atomic<int64_t> limit_;
  const std::string description_;
  Counter used_;
  Counter users_;
  Counter waiters_;
};

}  // namespace faltung
