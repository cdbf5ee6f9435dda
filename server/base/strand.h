// The ways in which one coroutine on the event loop waits. Each such coroutine has a strand of its
// own. The strands of one call never run at the same time on the loop, so they share state without
// locks.

#pragma once

#include <chrono>
#include <concepts>
#include <coroutine>
#include <functional>
#include <utility>

#include "server/base/task.h"
#include "server/base/worker_pool.h"

namespace faltung {

class Strand {
 public:
  using Duration = std::chrono::system_clock::duration;

  // A coroutine that has worked on the loop for this long lets the Scheduler choose again.
  static constexpr std::chrono::microseconds kSlice{500};

  // Resumes the coroutine on the loop, when the Scheduler next chooses it. Any thread may call
  // this.
  virtual void Post(std::coroutine_handle<> coroutine) = 0;
  virtual void PostAfter(Duration delay, std::coroutine_handle<> coroutine) = 0;
  // Starts any output that the coroutine has put off, because the coroutine is about to be busy.
  virtual void Flush() = 0;

  // Sets whether the coroutine's work from now on may draw on its call's reservation.
  virtual void set_real_time(bool is_real_time) = 0;
  // The claim for work that the coroutine hands to a pool now.
  virtual Claim MakeClaim() const = 0;
  // Whether the coroutine must yield before it does more: its turn has lasted a whole slice, or was
  // given to real-time work, which this is not.
  virtual bool MustYield(Clock::time_point now) const = 0;

  // Lets the Scheduler choose again.
  auto Yield() {
    return Awaitable{false, [this](std::coroutine_handle<> coroutine) { Post(coroutine); }, [] {}};
  }
  auto Sleep(Duration time) {
    return Awaitable{
        false, [this, time](std::coroutine_handle<> coroutine) { PostAfter(time, coroutine); },
        [] {}};
  }

  // Waits for Wake or WakeNow. Check afterwards whether what you wait for has happened.
  auto Wait() {
    return Awaitable{false, [this](std::coroutine_handle<> coroutine) { waiter_ = coroutine; },
                     [] {}};
  }
  // Both do nothing unless the coroutine is in Wait. Wake posts the coroutine to the loop, and
  // WakeNow resumes it before returning.
  void Wake() {
    if (waiter_) Post(std::exchange(waiter_, {}));
  }
  void WakeNow() {
    if (waiter_) std::exchange(waiter_, {}).resume();
  }

  // Runs `task` on a pool while the loop flushes and serves other calls. Gives the task's result,
  // or throws.
  template <typename T>
  Task<T> RunOn(WorkerPool& pool, Task<T> task) {
    co_await Awaitable{false,
                       [this, &pool](std::coroutine_handle<> coroutine) {
                         pool.Post(coroutine, MakeClaim());
                         Flush();
                       },
                       [] {}};
    co_await task.Complete();
    co_await Yield();
    co_return task.await_resume();
  }
  // The same for a function that returns a status.
  template <std::invocable Work>
  Task<> RunOn(WorkerPool& pool, const Work& work) {
    return RunOn(pool, Defer<void>(std::cref(work)));
  }

 protected:
  ~Strand() = default;

 private:
  std::coroutine_handle<> waiter_;
};

}  // namespace faltung
