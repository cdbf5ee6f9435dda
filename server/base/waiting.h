// The ways in which a coroutine on a WorkerPool waits. Each frees the thread, and resumes the
// coroutine on the pool that it came from.

#pragma once

#include <coroutine>
#include <deque>
#include <mutex>
#include <utility>

#include "server/base/task.h"
#include "server/base/worker_pool.h"

namespace faltung {

// Runs `task` on another pool, without any deadline, and comes back.
template <typename T>
Task<T> RunOn(WorkerPool& pool, Task<T> task) {
  const Continuation home;
  const auto leave = [&pool, &home](std::coroutine_handle<> coroutine) {
    pool.Post(coroutine, {home.claim().account, home.claim().tenant});
  };
  co_await Awaitable{false, leave, [] {}};
  co_await task.Complete();
  co_await Awaitable{false, [&home](std::coroutine_handle<> coroutine) { home.Resume(coroutine); },
                     [] {}};
  co_return task.await_resume();
}

// Runs `task` on the calling thread, which blocks while the task waits.
template <typename T>
typename Task<T>::Result RunBlocking(Task<T> task) {
  WorkerPool::RunHere([&task] { task.await_suspend(std::noop_coroutine()); });
  return task.await_resume();
}

// Like std::condition_variable. All methods need the lock, and waiters wake in order of arrival.
class Condition {
 public:
  auto Wait(std::unique_lock<std::mutex>& lock) {
    std::mutex* const mutex = lock.mutex();
    return Awaitable{false,
                     [this, &lock](std::coroutine_handle<> coroutine) {
                       waiters_.emplace_back(Continuation(), coroutine);
                       lock.release()->unlock();
                     },
                     [&lock, mutex] { lock = std::unique_lock(*mutex); }};
  }

  // False if nobody was waiting.
  bool NotifyOne() {
    if (waiters_.empty()) return false;
    const auto [continuation, coroutine] = waiters_.front();
    waiters_.pop_front();
    continuation.Resume(coroutine);
    return true;
  }

  void NotifyAll() {
    while (NotifyOne()) {
    }
  }

 private:
  std::deque<std::pair<Continuation, std::coroutine_handle<>>> waiters_;
};

// Lets a limited number of tasks run at a time, in order of arrival. Any thread may call it.
class Semaphore {
 public:
  explicit Semaphore(int count) : free_(count) {}

  template <typename T>
  Task<T> Run(Task<T> task) {
    std::unique_lock lock(mutex_);
    if (free_ > 0) {
      --free_;
    } else {
      co_await released_.Wait(lock);
    }
    lock.unlock();
    co_await task.Complete();
    lock.lock();
    if (!released_.NotifyOne()) ++free_;
    lock.unlock();
    co_return task.await_resume();
  }

 private:
  std::mutex mutex_;
  Condition released_;
  int free_;
};

}  // namespace faltung
