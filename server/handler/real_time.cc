#include "server/handler/real_time.h"

#include <algorithm>
#include <utility>

#include "server/base/errors.h"

namespace faltung::handler {
namespace {

// A stream may be this much faster than it has stated. That covers the drift between two clocks and
// chunks whose sizes vary, and lets the stream catch up after a stall.
constexpr double kMaxSpeed = 1.1;
// A switch and the fade that follows it take about as long as this many chunks.
constexpr double kChunksPerSwitch = 1.5;

}  // namespace

RealTime::RealTime(const session::Stream& stream, const CostModel& costs,
                   std::array<CpuBudget*, 3> budgets)
    : stream_(stream),
      costs_(costs),
      budgets_(budgets),
      chunk_duration_(static_cast<double>(stream.config().chunk_frames_hint) /
                      stream.config().sample_rate_hz),
      chunk_bytes_(static_cast<double>(stream.config().chunk_frames_hint) *
                   static_cast<double>(stream.config().input_frame_bytes())) {}

absl::StatusOr<std::unique_ptr<RealTime>> RealTimeBudget::Reserve(const session::Stream& stream,
                                                                  Tenant& tenant, Account& call) {
  const std::lock_guard lock(mutex_);
  if (!costs_) costs_.emplace(has_tls_);
  // The tenant comes first, so that one who is past its limit takes nothing from the others.
  std::unique_ptr<RealTime> self(
      new RealTime(stream, *costs_, {&tenant.real_time(), &cpu_, &call.reserved()}));
  self->pays_for_messages_ = call.reserved().used() == 0;
  self->needed_ = self->EstimateMicrocores();
  for (const CpuBudget* cpu : self->budgets_) RETURN_IF_ERROR(cpu->CheckPossible(self->needed_));
  call.NoteChunkDuration(std::chrono::duration_cast<Clock::duration>(
      std::min<RealTime::Seconds>(self->chunk_duration_, Allowance::kBurst)));
  RETURN_IF_ERROR(self->Enlarge(self->needed_));
  return self;
}

int64_t RealTime::EstimateMicrocores() const {
  const double seconds =
      costs_.ChunkCost(stream_) + (pays_for_messages_ ? costs_.MessageCost() : 0);
  return std::max<int64_t>(1, InMicrocores(seconds / chunk_duration_.count()));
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

void RealTime::NoteNewFilter() {
  needed_ = EstimateMicrocores();
  if (needed_ > reserved_) Enlarge(needed_).IgnoreError();
}

bool RealTime::Take(const wire::Request& request, Clock::time_point now) {
  using enum wire::Request::Kind;
  if (request.kind() != kSamples && request.kind() != kSwitch) return false;
  // A smaller chunk costs nearly as much as one of the stated size.
  const double chunks = request.kind() == kSwitch
                            ? kChunksPerSwitch
                            : std::max(1.0, static_cast<double>(request.size()) / chunk_bytes_);
  const Seconds cost = chunks * chunk_duration_ * needed_ / reserved_ / kMaxSpeed;
  if (!allowance_.Covers(cost, now)) return false;
  allowance_.Spend(cost, now);
  return true;
}

}  // namespace faltung::handler
