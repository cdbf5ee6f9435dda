// Whether to try again after a call has failed, when, where, and for how long. The policy knows
// nothing of what the calls carry, and reads no clock. One thread at a time. Not installed.
//
// It goes by status codes alone, because gRPC's messages change from version to version. The Python
// package has the same rules, and tests/client/resuming_cases.json holds both to them.

#pragma once

#include <absl/status/statusor.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

// From 0 to 1.
double RandomFraction();

// How a call has failed, or one stream of a ConvolveMany call.
struct Failure {
  absl::Status status;
  // Whether trying again is surely of no use, whatever the code.
  bool is_final = false;
  // How long an overloaded server has asked its client to wait, or 0.
  std::chrono::milliseconds retry_delay{};
  // With a retry delay: where else the server's address leads. See address.h.
  std::vector<std::string> other_endpoints;
  std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
  // Varies the pause, so that the clients of a server do not come back all at once. Streams that
  // share a Failure come back together.
  double jitter = RandomFraction();
};

// Unlike the status of a call, a StreamError is surely the server's own answer.
Failure FailureOf(const v1::StreamError& error);

// Adds context to the error with which a stream or scene, the `subject`, ends after it has once
// been open. The last call had started at `call_start`, counted in `unit`s, and had opened if
// `was_open`.
absl::Status ExplainAfterResuming(const char* subject, bool was_open, const char* unit,
                                  int64_t call_start, const absl::Status& status);

struct Retry {
  std::chrono::steady_clock::time_point time;
  std::string endpoint;  // Empty for the client's own address.
};

// Only the time without an open stream counts against the limit, and only output resets that count.
// So a stream that is lost every time it resumes gives up too.
class ResumePolicy {
 public:
  using Clock = std::chrono::steady_clock;

  explicit ResumePolicy(double time_limit_seconds) : time_limit_(time_limit_seconds) {}

  // Whether a server has accepted the stream since the last failure.
  bool is_open() const { return is_open_; }
  // The error that ended the last open call, or OK if none has ended.
  const absl::Status& loss() const { return loss_; }

  void NoteOpen(Clock::time_point time);
  void NoteOutput();

  // Returns the next attempt, or the error with which to give up.
  absl::StatusOr<Retry> Decide(const Failure& failure);

 private:
  using Seconds = std::chrono::duration<double>;

  static constexpr Seconds kFirstBackoff{0.01};
  static constexpr Seconds kMaxBackoff{1};

  bool MayHelpToRetry(const Failure& failure);

  Seconds time_limit_;
  bool is_open_ = false;
  absl::Status loss_;
  std::optional<Clock::time_point> last_failure_;  // Unset while the stream is open.

  // These three start over with each output.
  Seconds time_spent_{};
  Seconds backoff_ = kFirstBackoff;
  int doubtful_failures_ = 0;

  // After a refusal: the endpoints that are still to be tried, and the delay that follows them.
  std::vector<std::string> untried_endpoints_;
  Seconds retry_delay_{};
};

}  // namespace faltung
