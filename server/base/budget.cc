#include "server/base/budget.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung {

Reservation::Reservation(Reservation&& other) noexcept
    : totals_(std::move(other.totals_)), bytes_(std::exchange(other.bytes_, 0)) {}

Reservation& Reservation::operator=(Reservation&& other) noexcept {
  ShrinkTo(0);
  totals_ = std::move(other.totals_);
  bytes_ = std::exchange(other.bytes_, 0);
  return *this;
}

void Reservation::ShrinkTo(int64_t bytes) {
  if (bytes >= bytes_) return;
  for (const Total& total : totals_) *total -= bytes_ - bytes;
  bytes_ = bytes;
}

void Reservation::Join(Reservation other) {
  if (other.bytes_ == 0) return;
  totals_.insert(totals_.end(), other.totals_.begin(), other.totals_.end());
  other.bytes_ = 0;
}

Reservation Counter::Add(int64_t amount) const {
  *total_ += amount;
  return {total_, amount};
}

std::optional<Reservation> Counter::TryAdd(int64_t amount, int64_t limit) {
  for (int64_t total = *total_; amount <= limit - total;) {
    if (total_->compare_exchange_weak(total, total + amount)) return Reservation(total_, amount);
  }
  return std::nullopt;
}

Budget::Budget(std::string owner, int64_t limit, std::string description)
    : owner_(std::move(owner)), limit_(limit), description_(std::move(description)) {}

int64_t Budget::Ceiling(Need need) const {
  const int64_t all = limit_;
  if (need == Need::kRunningStream) return all;
  if (waiters_.value() > 0) return 0;
  // A call that is alone has nobody to leave memory to.
  return has_several_users() ? all - all / 8 : all;
}

absl::StatusOr<Reservation> Budget::Reserve(const Demand& demand) {
  const auto& [bytes, purpose, need, held] = demand;
  if (std::optional<Reservation> memory = used_.TryAdd(bytes, Ceiling(need)))
    return *std::move(memory);
  const std::string facts = fmt::format(
      "{} would take {} bytes of memory{}; {} has {} {}, of which {} are in use{}", purpose, bytes,
      held > 0 ? fmt::format(", beside the {} that the request holds", held) : "", owner_, limit(),
      description_, std::max<int64_t>(0, used() - held),
      bytes <= available(Need::kRunningStream) ? " and the rest is kept for running streams" : "");
  if (bytes > limit_ - held) return absl::ResourceExhaustedError(facts + ", so ask for less");
  return RetryLater(facts + ", so ask for less or try later", owner_);
}

bool Budget::HasDeferred(const absl::Status& status) const { return RetrySource(status) == owner_; }

}  // namespace faltung
