// Threads for work that must stay off the event loop. A limited number of jobs run at a time, and
// the others wait in a Scheduler. Any thread may post.

#pragma once

#include <coroutine>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "server/base/scheduler.h"
#include "server/base/wake_ups.h"

namespace faltung {

enum class Priority {
  kNormal,
  kLow,  // The event loop runs first when cores are scarce.
};

class WorkerPool {
 public:
  // Declare one around a call that blocks its thread without using the CPU, such as a query. The
  // thread's pool then runs another job meanwhile.
  class Blocking {
   public:
    Blocking();
    Blocking(const Blocking&) = delete;
    ~Blocking();
  };

  // `name` becomes the name of the threads, and has at most 15 characters. `width` is how many jobs
  // may run at a time. Threads start on demand.
  WorkerPool(std::string name, int width, Priority priority);

  // Finishes all jobs, including those that they post and the coroutines that they have suspended.
  ~WorkerPool();

  // An exception that leaves the job is logged.
  void Post(std::function<void()> job, Claim claim = {});

  // Makes the calling thread a pool for this one job, and finishes it as the destructor would.
  static void RunHere(std::function<void()> job);

 private:
  friend class Continuation;

  WorkerPool() = default;

  void AddThread();
  void Run();
  // These need the lock.
  bool has_room() const { return busy_threads_ < width_ + blocked_threads_; }
  bool is_finished() const { return is_closing_ && jobs_.empty() && suspended_coroutines_ == 0; }
  // Wakes a thread if there is something for it to do.
  void WakeOne();
  // Only the pool's own threads start more, because a thread inherits the priority of its starter.
  void KeepOneIdle();

  const std::string name_ = "blocking";
  const size_t width_ = 1;
  const Priority priority_ = Priority::kNormal;

  std::mutex mutex_;
  WakeUps wake_ups_;
  size_t sleeping_threads_ = 0;  // Those for which no wake-up is on its way.
  Scheduler<std::function<void()>> jobs_;
  size_t busy_threads_ = 0;  // This includes the blocked threads.
  size_t blocked_threads_ = 0;
  size_t suspended_coroutines_ = 0;
  bool is_closing_ = false;
  std::vector<std::jthread> threads_;
};

// Resumes a suspended coroutine on the pool that it was running on. Make the Continuation on that
// pool, and call Resume exactly once, from any thread.
class Continuation {
 public:
  Continuation();

  // The claim under which the coroutine was running.
  const Claim& claim() const { return claim_; }

  void Resume(std::coroutine_handle<> coroutine) const;

 private:
  WorkerPool* pool_;
  Claim claim_;
};

}  // namespace faltung
