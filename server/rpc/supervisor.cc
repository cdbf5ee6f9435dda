#include "server/rpc/supervisor.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>
#include <functional>
#include <span>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"
#include "server/rpc/client_pace.h"
#include "server/rpc/message_sizes.h"

namespace faltung::rpc {
namespace {

constexpr Supervisor::Seconds kMaxInterval(0.1);

// How long a response has waited beyond the time that the slowest reader could need.
//
// A client's gRPC takes in megabytes at once, and asks for more only when its program has read most
// of them. Nothing on the wire tells a steady reader from one that has stopped. So a client gets
// the time to read all that its buffers could hold, at the rate of 16-bit samples at 8 kHz.
Supervisor::Seconds Overdue(Supervisor::Seconds waited, int64_t taken_bytes) {
  constexpr double kMinBytesPerSecond = 16000;
  const auto buffered = static_cast<double>(std::min(taken_bytes, ClientPace::kMaxBufferedBytes));
  return waited - Supervisor::Seconds(buffered / kMinBytesPerSecond);
}

// A client has stopped reading once a response is overdue by this much.
constexpr Supervisor::Seconds kMaxOverdue(10);

// The probe uses no CPU, so it overtakes any backlog. The event before it shows that backlog.
Detached MeasureLag(EventLoop& loop, monitoring::Metrics& metrics) {
  const auto start = Clock::now();
  const auto owner = std::make_shared<Owner>();
  Operation operation{*owner};
  co_await loop.Enter(operation);
  metrics.CountLoopLag(std::max(Clock::now() - start, EventLoop::turn().previous_wait));
}

}  // namespace

void Supervisor::Start(EventLoop& loop, monitoring::Metrics& metrics) {
  thread_ = std::jthread([this, &loop, &metrics](const std::stop_token& stop) {
    pthread_setname_np(pthread_self(), "faltung-watch");
    const Seconds interval = std::min(kMaxInterval, idle_limit_ / 8);
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any pause;
    while (!pause.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
      Inspect(Clock::now());
      MeasureLag(loop, metrics);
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
  const std::lock_guard lock(mutex_);
  if (tenant.memory().HasDeferred(status)) {
    refusals_.by_tenants.insert(&tenant);
  } else {
    refusals_.by_server = true;
    refusals_.by_main_budget |= memory_.main().HasDeferred(status);
  }
}

bool Supervisor::has_work() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(calls_, [](const Watched& watched) {
    return watched.delays_drain && !watched.call->state().is_resting;
  });
}

void Supervisor::EndAll(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  for (const Watched& watched : calls_) watched.call->Interrupt(status);
}

void Supervisor::Inspect(Clock::time_point now) {
  std::unique_lock lock(mutex_);
  std::vector<Stalled> stalled = TimeOutCalls(now);
  const MessageMemory::CallCounts counts = {std::ranges::count_if(calls_, &Watched::delays_drain),
                                            std::ssize(stalled)};
  FreeMemory(std::move(stalled));
  refusals_ = {};
  // The update may evict from the cache, for which no new call should wait.
  lock.unlock();
  pressure_ = memory_.Update(counts);
}

std::vector<Supervisor::Stalled> Supervisor::TimeOutCalls(Clock::time_point now) {
  std::vector<Stalled> stalled;
  for (Watched& watched : calls_) {
    const SupervisedCall::State state = watched.call->state();
    if (state.wait_id == 0 || state.wait_id != watched.wait_id) {
      watched.wait_id = state.wait_id;
      watched.wait_start = now;
      continue;
    }
    const Seconds waited = now - watched.wait_start;
    const Seconds overdue = Overdue(waited, state.taken_bytes);
    // A client that never reads must not keep newcomers out by asking to be kept open.
    const bool keeps_others_out =
        state.is_writing && overdue >= idle_limit_ &&
        (refusals_.by_server || refusals_.by_tenants.contains(state.tenant));
    if (state.is_kept_open ? keeps_others_out : waited >= idle_limit_) {
      watched.call->Interrupt(IdleError());
    } else if (state.is_writing) {
      watched.call->NoteStall();
      stalled.push_back({watched.call, state, overdue >= kMaxOverdue});
    }
  }
  return stalled;
}

void Supervisor::FreeMemory(std::vector<Stalled> stalled) const {
  const bool server_lacks =
      memory_.is_short() || (refusals_.by_main_budget && pressure_.wants_loan);
  // A tenant's messages are entitled to a quarter of its limit, as the server's are.
  const auto tenant_lacks = [&](const Tenant* tenant) {
    return pressure_.full_tenants.contains(tenant) ||
           (refusals_.by_tenants.contains(tenant) &&
            tenant->message_bytes() > tenant->memory().limit() / 4);
  };
  // Ending a call with small messages frees only its window, which helps only if there are many.
  const bool windows_matter = std::ssize(stalled) * memory_.window_bytes() > memory_.limit() / 4;
  std::erase_if(stalled, [&](const Stalled& one) {
    const Tenant* const tenant = one.state.tenant;
    if (one.state.held_bytes <= kSmallMessageBytes) {
      return !(one.has_stopped_reading && server_lacks && windows_matter);
    }
    if (server_lacks && tenant->has_twice_its_limit()) return false;
    return !(one.has_stopped_reading && (server_lacks || tenant_lacks(tenant)));
  });
  // Only the eighth that holds the most is ended, because that may free enough.
  std::ranges::sort(stalled, std::greater(), [](const Stalled& one) {
    return std::pair(one.state.tenant->has_twice_its_limit(), one.state.held_bytes);
  });
  for (const Stalled& one : std::span(stalled).first((stalled.size() + 7) / 8)) {
    one.call->Interrupt(absl::ResourceExhaustedError(
        one.has_stopped_reading
            ? "the output is not being read, and other calls need the memory (--max-memory-bytes); "
              "read while you write"
            : "this tenant's messages take more than twice its max-memory-bytes, and other tenants "
              "need the memory; send smaller chunks"));
  }
}

}  // namespace faltung::rpc
