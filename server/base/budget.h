// An allowance of memory. Whatever a client can make large is estimated, reserved here, and only
// then allocated. Any thread may call it, and nothing locks.

#ifndef FALTUNG_SERVER_BASE_BUDGET_H_
#define FALTUNG_SERVER_BASE_BUDGET_H_

#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

namespace faltung {

// A share of a budget, which it may outlive. Keep it beside the memory that it stands for, and
// declare it first so that it is given back last.
class Reservation {
 public:
  Reservation() = default;
  Reservation(Reservation&& other) noexcept;
  Reservation& operator=(Reservation&& other) noexcept;
  ~Reservation() { ShrinkTo(0); }

  int64_t bytes() const { return bytes_; }

  // Gives back what it holds beyond `bytes`.
  void ShrinkTo(int64_t bytes);

 private:
  friend class Budget;

  std::shared_ptr<std::atomic<int64_t>> used_;
  int64_t bytes_ = 0;
};

class Budget {
 public:
  // `description` follows the limit in messages, as in "for streams (--max-memory-bytes)".
  Budget(int64_t limit, std::string description);

  int64_t limit() const { return limit_; }
  int64_t used() const { return *used_; }

  // Fails with RESOURCE_EXHAUSTED, in words that begin with `purpose`.
  absl::StatusOr<Reservation> Reserve(int64_t bytes, std::string_view purpose);

 private:
  const int64_t limit_;
  const std::string description_;
  const std::shared_ptr<std::atomic<int64_t>> used_ = std::make_shared<std::atomic<int64_t>>(0);
};

}  // namespace faltung

#endif  // FALTUNG_SERVER_BASE_BUDGET_H_
