#include "server/rpc/supervisor.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>

#include "server/base/errors.h"

namespace faltung::rpc {
namespace {

constexpr Supervisor::Seconds kMaxInterval(0.1);
// While memory is short, a client that takes no response for this long has stopped reading.
constexpr Supervisor::Seconds kMaxStall(10);

Detached MeasureLag(EventLoop& loop, monitoring::Metrics& metrics) {
  const auto start = std::chrono::steady_clock::now();
  loop.KeepAwake();
  Operation operation;
  co_await loop.Enter(operation);
  metrics.CountLoopLag(std::chrono::steady_clock::now() - start);
  loop.AllowSleep();
}

}  // namespace

void Supervisor::Start(std::deque<EventLoop>& loops) {
  thread_ = std::jthread([this, &loops](const std::stop_token& stop) {
    pthread_setname_np(pthread_self(), "faltung-watch");
    const Seconds interval = std::min(kMaxInterval, idle_limit_ / 8);
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any pause;
    while (!pause.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
      memory_.Update(InspectCalls());
      for (EventLoop& loop : loops) {
        if (loop.stream_count() > 0 || &loop == &loops.front()) MeasureLag(loop, metrics_);
      }
    }
  });
}

absl::Status Supervisor::CheckServing() const {
  return is_draining_ ? absl::UnavailableError("this server is shutting down; try another")
                      : absl::OkStatus();
}

bool Supervisor::has_work() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(calls_, &Watched::delays_drain);
}

void Supervisor::EndAll(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  for (const Watched& watched : calls_) watched.call->Interrupt(status);
}

MessageMemory::CallCounts Supervisor::InspectCalls() {
  const std::lock_guard lock(mutex_);
  const Clock::time_point now = Clock::now();
  std::vector<const Watched*> stalled;
  for (Watched& watched : calls_) {
    Call& call = *watched.call;
    if (const uint64_t wait_id = call.wait_id(); wait_id != watched.wait_id || wait_id == 0) {
      watched.wait_id = wait_id;
      watched.since = now;
    } else if (now - watched.since >= idle_limit_ && !call.is_kept_open()) {
      call.Interrupt(Error(absl::StatusCode::kDeadlineExceeded,
                           "nothing was read or written for {} seconds (--idle-seconds); to keep a "
                           "stream open, set keep_open, or send an empty chunk now and then",
                           idle_limit_.count()));
    } else if (call.is_writing()) {
      stalled.push_back(&watched);
    }
  }
  const MessageMemory::CallCounts counts = {std::ranges::count_if(calls_, &Watched::delays_drain),
                                            std::ssize(stalled)};
  EndLongestStalled(stalled, now);
  return counts;
}

void Supervisor::EndLongestStalled(std::vector<const Watched*>& stalled,
                                   Clock::time_point now) const {
  std::erase_if(stalled, [&](const Watched* watched) {
    return now - watched->since < kMaxStall || !memory_.IsNeededFrom(watched->call->tenant());
  });
  std::ranges::sort(stalled, {}, &Watched::since);
  // A few at a time, because that may be enough.
  stalled.resize((stalled.size() + 7) / 8);
  for (const Watched* watched : stalled) {
    watched->call->Interrupt(Error(
        absl::StatusCode::kResourceExhausted,
        "the output is not being read: no response was taken for {} seconds, and other calls need "
        "the memory (--max-memory-bytes); read while you write",
        kMaxStall.count()));
  }
}

}  // namespace faltung::rpc
