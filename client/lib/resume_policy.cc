#include "client/lib/resume_policy.h"

#include <absl/strings/str_cat.h>

#include <algorithm>
#include <random>
#include <utility>

#include "client/lib/status.h"

namespace faltung {

double RandomFraction() {
  thread_local std::minstd_rand random(std::random_device{}());
  return std::uniform_real_distribution()(random);
}

Failure FailureOf(const v1::StreamError& error) {
  const absl::Status status(static_cast<absl::StatusCode>(error.code()), error.message());
  return {.status = status.ok() ? OutOfOrder() : status,
          .is_final = error.retry_delay_ms() <= 0 && !absl::IsUnavailable(status),
          .retry_delay = std::chrono::milliseconds(error.retry_delay_ms())};
}

absl::Status ExplainAfterResuming(const char* subject, bool was_open, const char* unit,
                                  int64_t call_start, const absl::Status& status) {
  if (was_open && absl::IsInvalidArgument(status) && call_start > 0) {
    return Explain(
        absl::StrCat("counting from ", unit, " ", call_start, ", where the ", subject, " resumed"),
        status);
  }
  if (was_open || !(absl::IsNotFound(status) || absl::IsFailedPrecondition(status))) return status;
  return Explain(absl::StrCat("the ", subject,
                              " was lost, and cannot resume because its filter's revision is gone"),
                 status);
}

void ResumePolicy::NoteOpen(Clock::time_point time) {
  is_open_ = true;
  if (last_failure_) time_spent_ += time - *last_failure_;
  last_failure_.reset();
  untried_endpoints_.clear();
  retry_delay_ = {};
}

void ResumePolicy::NoteOutput() {
  time_spent_ = {};
  backoff_ = kFirstBackoff;
  doubtful_failures_ = 0;
}

absl::StatusOr<Retry> ResumePolicy::Decide(const Failure& failure) {
  if (std::exchange(is_open_, false)) {
    loss_ = failure.status;
    // The library sets no deadline, so this is the idle limit of a proxy or of an old server. A
    // quiet stream has no output to show that it works, but it has been open for all that time.
    if (absl::IsDeadlineExceeded(loss_)) time_spent_ = {};
  }
  if (!(time_limit_.count() > 0) || !MayHelpToRetry(failure)) return failure.status;

  time_spent_ += failure.time - last_failure_.value_or(failure.time);
  last_failure_ = failure.time;
  if (time_spent_ >= time_limit_) {
    if (loss_.ok()) return failure.status;
    return Explain(absl::StrCat("the stream was lost, and no server took it over within ",
                                time_limit_.count(), " seconds"),
                   failure.status);
  }

  if (retry_delay_.count() == 0) untried_endpoints_ = failure.other_endpoints;
  retry_delay_ = std::max<Seconds>(retry_delay_, failure.retry_delay);
  if (!untried_endpoints_.empty()) {
    Retry retry = {failure.time, untried_endpoints_.front()};
    untried_endpoints_.erase(untried_endpoints_.begin());
    return retry;
  }
  const Seconds pause = retry_delay_.count() > 0 ? retry_delay_ * (1 + failure.jitter / 2)
                                                 : backoff_ * (1 + failure.jitter) / 2;
  retry_delay_ = {};
  backoff_ = std::min(2 * backoff_, kMaxBackoff);
  const Seconds time_left = time_limit_ - time_spent_;
  return Retry{failure.time + std::chrono::ceil<Clock::duration>(std::min(pause, time_left))};
}

bool ResumePolicy::MayHelpToRetry(const Failure& failure) {
  if (failure.is_final) return false;
  if (failure.retry_delay.count() > 0) return true;
  using enum absl::StatusCode;
  const absl::StatusCode code = failure.status.code();
  // gRPC gives these to a call whose server or connection has gone. It cancels calls that arrive
  // while a server closes, and UNKNOWN is for a call that ends without a status.
  if (code == kUnavailable || code == kCancelled || code == kUnknown || code == kDeadlineExceeded) {
    return true;
  }
  if (code != kInternal && code != kResourceExhausted) return false;
  // After a loss of another kind, the remaining servers may be full for a while, and an old one
  // states no retry delay.
  if (!loss_.ok() && loss_.code() != code) return true;
  // These two may be the server's own answer, or a reset of the call: INTERNAL by a proxy, and
  // RESOURCE_EXHAUSTED by gRPC when its buffers are full. The server's answer comes again before
  // any new output, so they get only a few tries.
  return ++doubtful_failures_ <= (code == kInternal ? 3 : 1);
}

}  // namespace faltung
