#include "server/rpc/supervisor.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>

#include "server/base/errors.h"

namespace faltung::rpc {
namespace {

constexpr Supervisor::Seconds kMaxInterval(0.5);
// How long a client may leave its output unread while memory for messages is short.
constexpr Supervisor::Seconds kMaxStall(2);

}  // namespace

Supervisor::Supervisor(Seconds idle_limit, const Budget& messages)
    : idle_limit_(idle_limit),
      messages_(messages),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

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

void Supervisor::Run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "faltung-watch");
  const Seconds interval = std::min(kMaxInterval, idle_limit_ / 8);
  std::condition_variable_any pause;
  std::unique_lock lock(mutex_);
  while (!pause.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) {
    const Clock::time_point now = Clock::now();
    for (Watched& watched : calls_) Inspect(watched, now);
  }
}

void Supervisor::Inspect(Watched& watched, Clock::time_point now) const {
  const uint64_t wait_id = watched.call->wait_id();
  if (wait_id != watched.wait_id || wait_id == 0) {
    watched.wait_id = wait_id;
    watched.since = now;
  } else if (now - watched.since >= idle_limit_) {
    watched.call->Interrupt(Error(absl::StatusCode::kDeadlineExceeded,
                                  "nothing was read or written for {} seconds (--idle-seconds); to "
                                  "keep a stream open, send an empty chunk now and then",
                                  idle_limit_.count()));
  } else if (watched.call->holds_unread_output() && now - watched.since >= kMaxStall &&
             messages_.used() > messages_.limit() / 2) {
    watched.call->Interrupt(absl::ResourceExhaustedError(
        "the output is not being read, and this server is short of memory for messages "
        "(--max-memory-bytes); read while you write"));
  }
}

}  // namespace faltung::rpc
