#include "server/handler/real_time.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"

namespace faltung::handler {
namespace {

// A stream may be this much faster than it has stated. That covers the drift between two clocks and
// chunks whose sizes vary, and lets the stream catch up after a stall.
constexpr double kMaxSpeed = 1.1;

}  // namespace

absl::StatusOr<std::unique_ptr<RealTime>> RealTimeBudget::Reserve(
    const session::ChunkEstimate& chunk, int64_t frames, double sample_rate_hz,
    const StreamPort& port) {
  Account& call = *port.strand().MakeClaim().account;
  const std::lock_guard lock(mutex_);
  if (!costs_) costs_.emplace(has_tls_);
  // The tenant comes first, so that one who is past its limit takes nothing from the others.
  std::unique_ptr<RealTime> self(
      new RealTime(*costs_, {&port.tenant().real_time(), &cpu_, &call.reserved()},
                   RealTime::Seconds(static_cast<double>(frames) / sample_rate_hz)));
  self->pays_for_messages_ = call.reserved().used() == 0;
  self->Estimate(chunk);
  for (const CpuBudget* cpu : self->budgets_) RETURN_IF_ERROR(cpu->CheckPossible(self->needed_));
  call.NoteChunkDuration(std::chrono::duration_cast<Clock::duration>(
      std::min<RealTime::Seconds>(self->chunk_duration_, Allowance::kBurst)));
  RETURN_IF_ERROR(self->Enlarge(self->needed_));
  return self;
}

void RealTime::Estimate(const session::ChunkEstimate& chunk) {
  chunk_cost_ = costs_.ChunkCost(chunk);
  const double seconds = chunk_cost_ + (pays_for_messages_ ? costs_.MessageCost() : 0);
  needed_ = std::max<int64_t>(1, InMicrocores(seconds / chunk_duration_.count()));
}

absl::Status RealTime::Enlarge(int64_t microcores) {
  Reservation all;
  for (CpuBudget* cpu : budgets_) {
    ASSIGN_OR_RETURN(Reservation one, cpu->Reserve(microcores - reserved_));
    one.Join(std::move(all));
    all = std::move(one);
  }
  reservations_.push_back(std::move(all));
  reserved_ = microcores;
  return absl::OkStatus();
}

void RealTime::Restate(const session::ChunkEstimate& chunk) {
  Estimate(chunk);
  if (needed_ > reserved_) Enlarge(needed_).IgnoreError();
}

bool RealTime::Take(double chunks, Clock::time_point now) {
  // A smaller chunk costs nearly as much as one of the stated size.
  const Seconds cost = std::max(1.0, chunks) * chunk_duration_ * needed_ / reserved_ / kMaxSpeed;
  if (!allowance_.Covers(cost, now)) return false;
  allowance_.Spend(cost, now);
  return true;
}

}  // namespace faltung::handler
