// When to try a lost stream again, and for how long. Not installed.

#ifndef FALTUNG_CLIENT_LIB_BACKOFF_H_
#define FALTUNG_CLIENT_LIB_BACKOFF_H_

#include <absl/status/status.h>
#include <absl/strings/match.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <random>

namespace faltung {

// Whether a call that the client has not cancelled ended because its server or the way to it went
// away. gRPC cancels calls that arrive as a server closes, and a proxy passes a loss on as a reset.
inline bool IsLost(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsCancelled(status) ||
         absl::StartsWith(status.message(), "Received RST_STREAM") ||
         (absl::IsUnknown(status) && status.message() == "Stream removed");
}

// The same for a call that was to take a lost one's place. The servers that are left may be full
// for a while.
inline bool IsWorthRetrying(const absl::Status& status) {
  return IsLost(status) || absl::IsResourceExhausted(status);
}

// Only the time without a stream counts, and only output starts the count again. So a stream that
// is lost whenever it resumes gives up too.
class Backoff {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Backoff(double time_limit_seconds) : time_limit_(time_limit_seconds) {}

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
  }

 private:
  using Seconds = std::chrono::duration<double>;

  static constexpr Seconds kFirstPause{0.01};
  static constexpr Seconds kMaxPause{1};

  Seconds time_limit_;
  Seconds spent_{};
  Seconds pause_ = kFirstPause;
  std::optional<Clock::time_point> last_failure_;
  std::minstd_rand random_{std::random_device()()};
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_BACKOFF_H_
