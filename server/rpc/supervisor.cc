#include "server/rpc/supervisor.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>
#include <functional>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung::rpc {
namespace {

constexpr Supervisor::Seconds kMaxInterval(0.1);
// A client has stopped reading if it takes no response for this long after it could have played the
// earlier ones.
constexpr Supervisor::Seconds kMaxStall(10);

Detached MeasureLag(EventLoop& loop, monitoring::Metrics& metrics) {
  const auto start = std::chrono::steady_clock::now();
  Operation operation{&metrics};
  co_await loop.Enter(operation);
  metrics.CountLoopLag(std::chrono::steady_clock::now() - start);
}

}  // namespace

void Supervisor::Start(EventLoop& loop) {
  thread_ = std::jthread([this, &loop](const std::stop_token& stop) {
    pthread_setname_np(pthread_self(), "faltung-watch");
    const Seconds interval = std::min(kMaxInterval, idle_limit_ / 8);
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any pause;
    while (!pause.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
      memory_.Update(InspectCalls());
      MeasureLag(loop, metrics_);
    }
  });
}

absl::Status Supervisor::CheckServing() const {
  return is_draining_ ? absl::UnavailableError("this server is shutting down; try another")
                      : absl::OkStatus();
}

absl::Status Supervisor::IdleError() const {
  return Error(absl::StatusCode::kDeadlineExceeded,
               "nothing was read or written for {} seconds (--idle-seconds); to keep a "
               "stream open, set keep_open, or send an empty chunk now and then",
               idle_limit_.count());
}

void Supervisor::NoteStatus(const absl::Status& status, const Tenant& tenant) {
  if (!RetrySource(status)) return;
  memory_.NoteRefusal(status, tenant);
  const std::lock_guard lock(mutex_);
  if (tenant.memory().HasDeferred(status)) {
    refusing_tenants_.insert(&tenant);
  } else {
    has_server_refused_ = true;
  }
}

bool Supervisor::has_work() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(calls_, [](const Watched& watched) {
    return watched.delays_drain && !watched.call->is_resting();
  });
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
    } else if (now - watched.since >= idle_limit_ && IsSubjectToIdleLimit(call, now)) {
      call.Interrupt(IdleError());
    } else if (call.is_writing()) {
      stalled.push_back(&watched);
    }
  }
  const MessageMemory::CallCounts counts = {std::ranges::count_if(calls_, &Watched::delays_drain),
                                            std::ssize(stalled)};
  FreeMemory(stalled, now);
  has_server_refused_ = false;
  refusing_tenants_.clear();
  return counts;
}

bool Supervisor::IsSubjectToIdleLimit(const Call& call, Clock::time_point now) const {
  if (!call.is_kept_open()) return true;
  // A client that never reads must not keep newcomers out by asking to be kept open.
  return call.is_writing() && now - call.client_busy_until() >= idle_limit_ &&
         (has_server_refused_ || refusing_tenants_.contains(&call.tenant()));
}

void Supervisor::FreeMemory(const std::vector<const Watched*>& stalled,
                            Clock::time_point now) const {
  // Ending a call with small messages frees only its window, which is worth it only if they are
  // many.
  const bool windows_matter = std::ssize(stalled) * memory_.window_bytes() > memory_.limit() / 4;
  struct Candidate {
    bool is_past_limit;
    int64_t bytes;
    Call* call;
  };
  std::vector<Candidate> candidates;
  for (const Watched* watched : stalled) {
    Call& call = *watched->call;
    const int64_t bytes = call.held_bytes();
    const bool has_stopped = now - std::max(watched->since, call.client_busy_until()) >= kMaxStall;
    const bool is_large = bytes > kSmallMessageBytes;
    const bool is_past_limit =
        memory_.is_needed() && is_large && call.tenant().has_twice_its_limit();
    const bool is_in_the_way = (memory_.is_needed() && (is_large || windows_matter)) ||
                               (memory_.IsNeededWithin(call.tenant()) && is_large);
    if (is_past_limit || (has_stopped && is_in_the_way))
      candidates.push_back({is_past_limit, bytes, &call});
  }
  std::ranges::stable_sort(candidates, std::greater(), [](const Candidate& one) {
    return std::pair(one.is_past_limit, one.bytes);
  });
  // A few at a time, because that may be enough.
  candidates.resize((candidates.size() + 7) / 8);
  for (const Candidate& candidate : candidates) {
    candidate.call->Interrupt(absl::ResourceExhaustedError(
        candidate.is_past_limit
            ? "this tenant's messages take more than twice its max-memory-bytes, and other tenants "
              "need the memory; send smaller chunks"
            : "the output is not being read, and other calls need the memory (--max-memory-bytes); "
              "read while you write"));
  }
}

}  // namespace faltung::rpc
