#include "server/base/budget.h"

#include <utility>

#include "server/base/errors.h"

namespace faltung {

Reservation::Reservation(Reservation&& other) noexcept
    : used_(std::move(other.used_)), bytes_(std::exchange(other.bytes_, 0)) {}

Reservation& Reservation::operator=(Reservation&& other) noexcept {
  ShrinkTo(0);
  used_ = std::move(other.used_);
  bytes_ = std::exchange(other.bytes_, 0);
  return *this;
}

void Reservation::ShrinkTo(int64_t bytes) {
  if (bytes < bytes_) *used_ -= std::exchange(bytes_, bytes) - bytes;
}

Budget::Budget(int64_t limit, std::string description)
    : limit_(limit), description_(std::move(description)) {}

absl::StatusOr<Reservation> Budget::Reserve(int64_t bytes, std::string_view purpose) {
  for (int64_t used = *used_; bytes <= limit_ - used;) {
    if (!used_->compare_exchange_weak(used, used + bytes)) continue;
    Reservation reservation;
    reservation.used_ = used_;
    reservation.bytes_ = bytes;
    return reservation;
  }
  return Error(absl::StatusCode::kResourceExhausted,
               "{} would take {} bytes of memory; this server has {} {}, of which {} are in use, "
               "so ask for less{}",
               purpose, bytes, limit_, description_, used(), bytes > limit_ ? "" : " or try later");
}

}  // namespace faltung
