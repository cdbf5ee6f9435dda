// Whether to resume a stream whose call has failed, when, and for how long. Not installed.
//
// It goes by status codes alone, because gRPC's messages change from version to version.

#ifndef FALTUNG_CLIENT_LIB_RESUME_POLICY_H_
#define FALTUNG_CLIENT_LIB_RESUME_POLICY_H_

#include <absl/status/status.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <random>

namespace faltung {

// Only the time without a stream counts against the limit, and only output resets that count. So a
// stream that is lost every time it resumes gives up too.
class ResumePolicy {
 public:
  using Clock = std::chrono::steady_clock;

  explicit ResumePolicy(double time_limit_seconds) : time_limit_(time_limit_seconds) {}

  // For a call that was open, and that the client has not cancelled.
  //
  // Two codes may be the server's own answer or a reset of the HTTP/2 stream: INTERNAL from a
  // proxy, and RESOURCE_EXHAUSTED from gRPC when its buffers are full. The server's answer comes
  // again before any new output, so these two get only a few tries.
  bool ShouldResume(const absl::Status& status) {
    if (absl::IsInternal(status)) return ++doubtful_failures_ <= 3;
    // More often than not, this one is a limit of the server.
    if (absl::IsResourceExhausted(status)) return ++doubtful_failures_ <= 1;
    // We set no deadline, so this is the idle limit of a proxy or of a server from before
    // keep_open. A quiet stream has no output to show that it works, but it has been open for all
    // that time.
    if (absl::IsDeadlineExceeded(status)) {
      spent_ = {};
      return true;
    }
    return IsLoss(status);
  }

  // For a call that was to replace a lost one and did not open. The remaining servers may be full
  // for a while.
  static bool ShouldReopen(const absl::Status& status) {
    return IsLoss(status) || absl::IsInternal(status) || absl::IsResourceExhausted(status);
  }

  // For a call that has failed: how long to wait, or nothing if it is time to give up.
  std::optional<Clock::duration> NextPause() {
    const Clock::time_point now = Clock::now();
    if (last_failure_) spent_ += now - *last_failure_;
    last_failure_ = now;
    if (!(spent_ < time_limit_)) return std::nullopt;
    // At random, so that the streams of one server do not come back all at once.
    const Seconds pause = std::uniform_real_distribution(0.5, 1.0)(random_) * pause_;
    pause_ = std::min(2 * pause_, kMaxPause);
    return std::chrono::ceil<Clock::duration>(std::min(pause, time_limit_ - spent_));
  }

  void NoteOpen() {
    if (last_failure_) spent_ += Clock::now() - *last_failure_;
    last_failure_.reset();
  }

  void NoteOutput() {
    spent_ = {};
    pause_ = kFirstPause;
    doubtful_failures_ = 0;
  }

 private:
  using Seconds = std::chrono::duration<double>;

  static constexpr Seconds kFirstPause{0.01};
  static constexpr Seconds kMaxPause{1};

  // The codes that gRPC gives a call whose server or connection has gone. It cancels calls that
  // arrive while a server closes, and UNKNOWN is for a call that ends without a status.
  static bool IsLoss(const absl::Status& status) {
    return absl::IsUnavailable(status) || absl::IsCancelled(status) || absl::IsUnknown(status);
  }

  Seconds time_limit_;
  Seconds spent_{};
  Seconds pause_ = kFirstPause;
  int doubtful_failures_ = 0;  // Since the last output.
  std::optional<Clock::time_point> last_failure_;
  std::minstd_rand random_{std::random_device()()};
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_RESUME_POLICY_H_
